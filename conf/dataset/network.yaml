# @package _global_
# A reaction network. estimator=pws is exact, in continuous time; the others see samples every dt.
defaults:
  - override /input: network
  - override /model: auto

n_train: 200
n_val: 100
n_test: 600

dataset:
  name: network
  path: null  # an SBML or Antimony file
  preset: null  # gene or cascade; gene if there is no path either
  stimulus: S  # a species, or a list of them
  response: X
  parameters: {}  # set one with +dataset.parameters.NAME=...
  duration: 20.0  # of a trial, in seconds
  dt: 0.1
  burn_in: null  # null: as long as the duration; 0: trials start from the file's state
