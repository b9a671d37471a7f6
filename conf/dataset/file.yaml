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
  dt_from: null  # a number in the file that is the seconds between its samples
  repeat_path: null  # a file of responses to one repeated stimulus; null: this file
  repeat_stimulus: null  # null: the names above, which in this file end in _repeat
  repeat_response: null  # the same; false: take no repeats
  repeat_layout: null  # null: the repeat, and then the axes of layout
