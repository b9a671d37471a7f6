# The best of two GLMs and an LSTM, by validation likelihood.
name: auto
output: auto  # gaussian, mixture, flow, poisson or bernoulli; auto: by the kind of values
rank: null  # of a Gaussian's correlations between features; null: up to 2
hidden_size: 32  # of the LSTM
num_layers: 2
