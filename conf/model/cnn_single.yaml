# The paper's network for one cell.
defaults:
  - cnn

output: poisson
hidden_size: 20
bfloat16: true
