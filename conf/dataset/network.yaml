# @package _global_
# A reaction network. estimator=pws is exact, in continuous time; the others see samples every dt.
defaults:
  - override /input: network
  - override /model: auto

n_train: 200
n_val: 100
n_test: null  # null: 600, or fewer if each needs many particles

dataset:
  name: network
  path: null  # an SBML or Antimony file
  preset: null  # gene or cascade; gene if there is no path either
  stimulus: S  # a species, or a list of them; with input=..., a parameter or boundary species
  response: X  # a species, an observable or a sum such as A+B; or a list of them
  parameters: {}  # set one with +dataset.parameters.NAME=...
  molecules_per_unit: null  # in the file's unit of amount; null: as the file's units say
  duration: 20.0  # of a trial, in seconds
  dt: 0.1
  burn_in: null  # null: as long as the duration; 0: trials start from the file's state
