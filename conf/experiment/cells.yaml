# @package _global_
# The retina's figure for any file of spike counts with repeats: each cell's model, the rates and the capacity.
defaults:
  - override /dataset: file
  - override /hydra/sweeper: grids

dataset:
  path: outputs/simulated_cells.npz  # which experiments/cells/simulation.py writes
  dt_from: dt

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      - task: cells
        task.validation: true
        task.contributions: false
      - task: capacity
