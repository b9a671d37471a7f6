# @package _global_
# The transfer entropy against the memory and the dimension, on the files that experiments/transfer/signals.py writes.
defaults:
  - override /dataset: file
  - override /hydra/sweeper: grids

quantity: transfer_entropy

dataset:
  path: outputs/transfer/memory_1.npz
  layout: [time, feature]

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      - dataset.path: >-
          outputs/transfer/memory_1.npz,outputs/transfer/memory_2.npz,outputs/transfer/memory_5.npz,
          outputs/transfer/memory_10.npz,outputs/transfer/memory_20.npz
      - dataset.path: >-
          outputs/transfer/dimension_1.npz,outputs/transfer/dimension_2.npz,outputs/transfer/dimension_5.npz,
          outputs/transfer/dimension_10.npz
