# @package _global_
model:
  output: poisson
