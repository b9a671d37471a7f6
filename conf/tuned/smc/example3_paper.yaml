# @package _global_
smc:
  particles: 1024
