# @package _global_
# The paper's 50 epochs, in place of the preset's shorter training.
trainer:
  max_epochs: 50
  patience: 50
