# @package _global_
# A rehearsal of launcher=slurm on this machine. All jobs start at once.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    timeout_min: 240
  job:
    env_set:
      OMP_NUM_THREADS: 1
