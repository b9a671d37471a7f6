# @package _global_
# Example II against the gain, with all estimators.
defaults:
  - override /dataset: example2
  - override /hydra/sweeper: grids

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      # doe comes last, and so finds the conditional that mlpws trained.
      - estimator: mlpws,pws,gaussian,infonce,mine,smile,doe
        alpha: 0.1,0.5,1,1.5,2,2.5,3,3.5,4,4.5,5,5.5,6,6.5,7,7.5,8,8.5,9,9.5,10
