# @package _global_
# A running Ray cluster, whose nodes have mlpws installed and share this file system.
defaults:
  - override /hydra/launcher: ray

hydra:
  sweep:
    dir: ${hydra.runtime.cwd}/outputs/${now:%Y-%m-%d}/sweep-${now:%H-%M-%S.%f}  # workers start elsewhere
  launcher:
    ray:
      init:
        address: auto
        object_store_memory: null  # or Hydra sets one, which Ray refuses for a running cluster
      remote:
        num_cpus: 1
