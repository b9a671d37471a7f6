# @package _global_
model:
  output: poisson
  bfloat16: true
