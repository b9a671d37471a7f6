# Whole paths from the learned proposal, never resampled.
defaults:
  - guided

name: importance
ess_threshold: 0.0
prior_share: null  # null: half a step in each path
