# @package _global_
# Example I against the gain, and against the length at a gain of 1.
defaults:
  - override /dataset: example1
  - override /hydra/sweeper: grids

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      - estimator: mlpws,pws,gaussian
        gamma: &gains 0.025,0.0355,0.0505,0.0718,0.102,0.145,0.206,0.293,0.417,0.593,0.843,1.2,1.7,2.42,3.44,4.9,6.96,9.9,14.1,20
      - estimator: gaussian
        gamma: *gains
        n_test: 100000
      - estimator: mlpws,pws,doe
        gamma: 1
      - estimator: infonce
        gamma: 1
        estimator.lengths: "[2,5,10,15,20,30,40]"
