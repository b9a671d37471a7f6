# @package _global_
# A poor model would take thousands of particles, to tighten its bound by far less than it falls short.
smc:
  max_particles: 512
