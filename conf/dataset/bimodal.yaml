# @package _global_
# X_t = alpha S_t + rho X_(t-1) + noise, where the noise sometimes jumps
defaults:
  - override /input: linear

n_train: 1000
n_val: 1000
n_test: 1000
length: 20
alpha: 1.0

dataset:
  name: bimodal
  rho: 0.5
  noise_std: 0.3
  jump: 3.0
  jump_probability: 0.3
