# @package _global_
# The values of some keys that give the highest rate. The winner is estimated again on fresh trials.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    _target_: hydra_plugins.mlpws_rate.RateSweeper
    direction: maximize
    n_trials: 20
    n_jobs: 1  # trials proposed at a time; raise it with a parallel launcher
    max_failure_rate: 1.0  # a trial that has no rate does not end the search
    sampler:
      seed: 0  # so that a search that was killed proposes the same trials again, and finds them finished
