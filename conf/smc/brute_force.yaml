# Whole paths from the prior, never resampled. The cost grows exponentially with the information.
defaults:
  - auto

name: brute_force  # ess_threshold is 0 unless you set it
budget: null
tempering: false
