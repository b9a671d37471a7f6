# @package _global_
defaults:
  - common/retina
  - _self_
  - override /input: retina
  - override /model: cnn

dataset:
  name: retina_sim
  repeats: 136  # fewer shorten the recording
