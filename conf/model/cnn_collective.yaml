# The paper's network for the population.
defaults:
  - cnn

output: poisson
hidden_size: 256
bfloat16: true
