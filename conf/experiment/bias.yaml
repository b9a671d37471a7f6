# @package _global_
# The filter's bias against 1/M, for the retina's population. dataset.path takes the real recording.
defaults:
  - override /dataset: retina_sim
  - override /smc: extrapolate
  - override /hydra/sweeper: grids

dataset:
  overlap: 0.0

trainer:
  max_epochs: 16
  patience: 10
  threads: 1

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      - seed: 0
