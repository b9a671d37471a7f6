# @package _global_
# One SLURM job for each job. Add your hydra.launcher.partition and account.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    cpus_per_task: 4
    mem_gb: 8
    timeout_min: 240
    max_num_timeout: 3  # a job that runs out of time is queued again, and goes on from its checkpoints
  job:
    env_set:
      OMP_NUM_THREADS: ${hydra.launcher.cpus_per_task}
