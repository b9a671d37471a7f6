# Whole paths from the learned proposal, never resampled.
defaults:
  - guided

name: importance  # ess_threshold is 0 unless you set it
prior_share: null  # null: half a step in each path
