# @package _global_
# Example III against the number of training trials.
defaults:
  - override /dataset: example3
  - override /hydra/sweeper: grids

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      - estimator: pws
      - estimator: mlpws
        n_train: &sizes 5000,2000,1000,500,200,100,50,20
        model.rank: 1,0
      - estimator: infonce,mine,smile
        n_train: *sizes
        seed: 0,1,2
      # Last, so that it finds the conditionals that mlpws trained.
      - estimator: doe
        n_train: *sizes
        model.rank: 1,0
