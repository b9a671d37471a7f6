# @package _global_
# A study whose small errors are worth minutes of filtering.
smc:
  budget: 600.0
