# @package _global_
# The retina's models against the epoch and the training windows. dataset.path takes the real recording.
defaults:
  - override /dataset: retina_sim
  - override /task: validate
  - override /hydra/sweeper: grids

n_train: 521

task:
  train_sizes: [25, 50, 100, 250]
  every_epoch: true

trainer:
  threads: 1

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      - seed: &seeds range(3)
      - seed: *seeds
        model.hidden_size: 20
        dataset.neurons: 220
