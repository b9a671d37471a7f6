# @package _global_
estimator:
  width: 256
  lengths: []  # further trajectory lengths to estimate, each with a critic of its own

trainer:
  max_epochs: 500
  patience: 100
  learning_rate: 0.001
  schedule: constant
  weight_decay: 0.0001
  batch_size: 256
  gradient_clip: 1.0
