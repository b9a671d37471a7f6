# @package _global_
# X_t = alpha f_beta(S_t) + rho X_(t-1) + noise
defaults:
  - override /input: example2

n_train: 1000
n_val: 1000
n_test: 1000
length: 30
alpha: 10.0
beta: 5.0

dataset:
  name: example2
  rho: 0.9048374180359595  # exp(-0.1)
  noise_std: 1.0
