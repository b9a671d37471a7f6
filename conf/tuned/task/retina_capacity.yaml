# @package _global_
task:
  length: 100
  final_trials: 300
