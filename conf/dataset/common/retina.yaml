# @package _global_
n_train: null  # windows; null: 64%, 16% and 20% of them
n_val: null
n_test: null
length: 400
rate_start: 50

dataset:
  neurons: paper  # the paper's 50, all, or a list of cells counted from 0
  warmup: 50
  overlap: 0.5
  frame_clock: true  # false: the input takes a step in every bin, as the paper assumes
  cross_fit: false

trainer:
  max_epochs: 8
  patience: 5
  batch_size: 16
  threads: 2
