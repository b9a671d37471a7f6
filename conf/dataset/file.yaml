# @package _global_
# A stimulus and a response sampled on one clock. null is chosen from the file or the data.
defaults:
  - common/recorded
  - _self_
  - override /model: auto

dataset:
  name: file
  stimulus: s  # a column or array, or a list of them
  response: x
  dt: null  # seconds a step; a whole number of samples rebins them
  cells: null  # the features of the response to take, counted from 1
  where: null  # the rows of a table to take, as {genotype:wt}
  group: null  # a column such as the well, whose trials or cells stay together in folds and errors
