# @package _global_
# Gene expression with few molecules: what the samples convey, against their spacing, beside the continuous rate.
defaults:
  - override /dataset: network
  - override /hydra/sweeper: grids

n_train: 400
n_test: 500
dataset:
  duration: 10.0
  parameters: {make_S: 2, make_X: 5, decay_X: 1, S: 2, X: 10}

hydra:
  mode: MULTIRUN
  sweeper:
    grids:
      - estimator: pws
        n_test: 2000
      # Its covariance needs many more trials than a trial has steps.
      - estimator: gaussian
        n_test: 20000
        dataset.dt: 0.05,0.1,0.2,0.5,1
      # doe comes last, and so finds the conditional that mlpws trained.
      - estimator: mlpws,doe
        # The counts move by a molecule or none in a short step, which only an output of whole numbers describes.
        model: mlp
        model.output: discretised
        model.stimulus_lags: 8
        model.history_lags: 8
        model.traces: 4
        dataset.dt: 0.05,0.1,0.2,0.5,1
