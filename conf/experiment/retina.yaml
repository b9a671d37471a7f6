# @package _global_
# The retina's models, rates and capacity. dataset.path takes the real recording.
defaults:
  - override /dataset: retina_sim
  - override /hydra/sweeper: grids

# The same in every job, so that one model of the population serves both rate and capacity.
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
      - task: cells
        task.validation: true
        task.contributions: false
      - task: capacity
        task.search: grid
      # The Poisson check is on the spikes of all cells, and needs no trained model.
      - task: validate
        dataset.neurons: all
        trainer.max_epochs: 0
