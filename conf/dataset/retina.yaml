# @package _global_
defaults:
  - common/retina
  - _self_
  - override /input: retina
  - override /model: cnn

dataset:
  name: retina
  path: data/barmovie0113extended.data
  dt: 0.01
