# @package _global_
# The paper's LSTM and its training. On the retina it is the paper's CNN; docs/paper.md lists both.
defaults:
  - lstm@model

model:
  output: gaussian
  dropout: 0.05
  linear_term: zero

trainer:
  max_epochs: 400
  patience: 50  # the paper stops early, and does not say when
  learning_rate: 0.001
  schedule: constant
  weight_decay: 0.0  # which makes AdamW plain Adam
  batch_size: 64
  fewest_batches: 1
  gradient_clip: null
  averaging: false
