# @package _global_
# Langevin equations, dz = drift dt + noise dW. estimator=pws gives both bounds; the others see samples every dt.
defaults:
  - override /input: network
  - override /model: auto

n_train: 200
n_val: 100
n_test: null  # null: 600, or fewer if each needs many particles

dataset:
  name: langevin
  path: null  # a YAML file with the keys `equations` and `parameters`
  equations: {}  # for each variable its drift, noise and initial value, as in +dataset.equations.s.drift=-s
  stimulus: s  # a variable, or a parameter that an input drives; or a list of them
  response: x
  parameters: {}  # set one with +dataset.parameters.NAME=...
  duration: 20.0  # of a trial, in seconds
  dt: 0.1
  burn_in: null  # null: as long as the duration; 0: trials start from the initial values
  step: null  # the longest step of the integration; null: chosen by halving
