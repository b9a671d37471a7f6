# @package _global_
task:
  length: 100
