# The paper's filter, but pinned as well as plain.
defaults:
  - auto

name: bootstrap  # resampling is multinomial unless you set it
budget: null
tempering: false
