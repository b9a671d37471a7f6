# @package _global_
# The paper's network for the population. That for one cell has a hidden_size of 20.
model:
  name: cnn
  output: poisson
  hidden_size: 256
  num_layers: 4
  kernel_size: 8
  dropout: 0.0
  linear_term: none

trainer:
  max_epochs: 50
  patience: 50
  batch_size: 32
