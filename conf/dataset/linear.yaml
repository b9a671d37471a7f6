# @package _global_
# X_t = alpha S_t + rho X_(t-1) + noise, whose information has a closed form
defaults:
  - override /input: linear

n_train: 1000
n_val: 1000
n_test: 1000
length: 20
alpha: 1.0

dataset:
  name: linear
  rho: 0.5
  noise_std: 1.0
