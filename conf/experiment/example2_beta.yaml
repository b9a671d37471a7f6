# @package _global_
# Example II against the nonlinearity, with all estimators.
defaults:
  - override /dataset: example2
  - override /hydra/sweeper: grids

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      # doe comes last, and so finds the conditional that mlpws trained.
      - estimator: mlpws,pws,gaussian,infonce,mine,smile,doe
        beta: 0.1,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20
