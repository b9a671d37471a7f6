# @package _global_
task:
  max_epochs: 6
