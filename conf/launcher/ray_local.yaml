# @package _global_
# A rehearsal of launcher=ray: a Ray of its own, on this machine's loopback interface.
defaults:
  - override /hydra/launcher: ray

hydra:
  launcher:
    ray:
      init:
        address: local
      remote:
        num_cpus: 1
