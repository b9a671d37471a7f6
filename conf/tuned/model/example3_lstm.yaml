# @package _global_
model:
  hidden_size: 64
  rank: 1
