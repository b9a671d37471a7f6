name: fitted
order: null  # of the AR process or Markov chain; null: the law that wins a contest on validation data
hold: null  # steps a frame; null: found from the stimulus
