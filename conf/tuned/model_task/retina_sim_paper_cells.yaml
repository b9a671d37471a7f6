# @package _global_
defaults:
  - retina_paper_cells
