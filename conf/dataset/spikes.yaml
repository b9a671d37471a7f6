# @package _global_
# Event times in `path`, and a stimulus on its own clock. null is chosen from the file or the data.
defaults:
  - common/recorded
  - _self_
  - override /model: auto

dataset:
  name: spikes
  dt: ???  # the width of a bin, in seconds
  response: null  # the event times
  cell: null  # the column that says which cell fired
  cells: null  # the cells to take
  stimulus: null
  stimulus_sheet: null
  stimulus_dt: null
  stimulus_time_unit: null
