# @package _global_
# A simulator of your own. Add its keywords as in +dataset.simulator.gain=2.
defaults:
  - override /input: white
  - override /model: auto

n_train: 1000
n_val: 1000
n_test: 1000
length: 50

dataset:
  name: custom
  dt: null  # seconds a step
  simulator:
    _target_: ???  # respond(s, rng) gives x; both are [trial, time, feature]
