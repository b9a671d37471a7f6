# @package _global_
# Example II's exact information at the strengths whose nonlinearity is drawn.
defaults:
  - override /dataset: example2
  - override /hydra/sweeper: grids

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      - estimator: pws
        beta: 0.1,1,2,5,20
