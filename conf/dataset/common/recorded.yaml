# @package _global_
n_train: null
n_val: null
n_test: null
length: null  # scored steps of a trial or window
shift: null  # steps by which the response follows the stimulus; negative if it leads

dataset:
  path: ???
  stimulus_path: null  # where the stimulus is in another file
  trials: null  # the trials or sweeps to take, counted from 1
  epochs: null  # the times to take, as [[start,stop],...]
  quality: null  # the curation labels to keep, where the cells have such
  sample_rate: null  # in hertz, where times count samples
  given: null  # covariates to condition on: a column or array, or a list of them
  warmup: null  # steps of true past before each window
  cross_fit: null  # score every stretch, each by a model that never saw it
  transform: null  # log: take the stimulus's logarithm
  trial: null
  time: null
  time_unit: null
  layout: null
  sheet: null
  encoding: null
  decimal: null
