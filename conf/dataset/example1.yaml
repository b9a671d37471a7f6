# @package _global_
# X_t = logistic(gamma S_t) + rho X_(t-1) + noise
defaults:
  - override /input: example1

n_train: 1000
n_val: 1000
n_test: 1000
length: 50
gamma: 1.0

dataset:
  name: example1
  rho: 0.2
  noise_std: 0.2
