# @package _global_
# Hyperparameters by the channel's validation loss. No test trial is scored.
defaults:
  - override /task: fit
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 20
    n_jobs: 1  # trials proposed at a time; raise it with a parallel launcher
    max_failure_rate: 1.0  # a trial that diverges does not end the search
    sampler:
      seed: 0  # so that a search that was killed proposes the same trials again, and finds them finished
    params:
      trainer.learning_rate: tag(log, interval(0.001, 0.03))
      trainer.weight_decay: tag(log, interval(0.001, 0.3))
