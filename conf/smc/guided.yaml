# RR-PWS with a learned proposal that reads the whole response.
defaults:
  - auto

name: guided
conditional: gaussian  # or flow
hidden_size: 32
max_epochs: 40  # for the proposal, unless trainer.max_epochs is lower
prior_share: 0.1  # of the proposal at each step, which keeps its tails heavy
budget: null
tempering: false
