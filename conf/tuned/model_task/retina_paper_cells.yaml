# @package _global_
# Every network gets the paper's 50 epochs.
trainer:
  max_epochs: 50
  patience: 50

task:
  max_epochs: 50
