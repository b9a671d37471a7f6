name: lstm
output: auto  # gaussian, poisson or bernoulli; auto: by the kind of values in the response
rank: 0  # of the Gaussian's correlations between features
hidden_size: 32
num_layers: 2
backend: numba  # of the filter's step on a CPU: numba or torch
