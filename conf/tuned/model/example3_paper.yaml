# @package _global_
defaults:
  - example3_lstm
