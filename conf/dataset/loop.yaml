# @package _global_
# A closed loop, from s_0 = x_0 = 0:
#   s_t = 0.8 s_(t-1) - feedback tanh(x_(t-1)) + 0.6 (1 + 0.5 tanh(x_(t-1))) xi_t
#   x_t = 2 logistic(gamma s_t) - 1 + 0.5 x_(t-1) + 0.3 eta_t
defaults:
  - override /input: loop

quantity: directed_information
n_train: 1000
n_val: 1000
n_test: 1000
length: 50
feedback: 1.0
gamma: 3.0

dataset:
  name: loop
