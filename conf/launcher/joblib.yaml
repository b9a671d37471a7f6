# @package _global_
# Jobs side by side on this machine, sharing its cores.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: -1  # one a core
    batch_size: 1
