name: fitted
order: null  # of the AR process or Markov chain; null: chosen on validation data
hold: null  # steps a frame; null: found from the stimulus
