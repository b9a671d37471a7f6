name: fitted
order: null  # of the AR process or Markov chain; null: the law that wins a race on validation data
hold: null  # steps a frame; null: found from the stimulus
