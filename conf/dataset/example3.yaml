# @package _global_
# X^i_t = loading exp(alpha S_t) Z_t + noise, where Z is a hidden OU process
defaults:
  - override /input: example3

n_train: 1000
n_val: 1000
n_test: 1000
length: 100
alpha: 1.0

dataset:
  name: example3
  loading: 1.0
  noise_std: 0.5
  factor_tau: 3.0
  outputs: 2
