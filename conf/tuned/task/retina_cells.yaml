# @package _global_
# Overlap would score most bins twice, at twice the cost, in each of fifty-one estimates.
dataset:
  overlap: 0.0

trainer:
  max_epochs: 16
  patience: 10

task:
  max_epochs: 10
