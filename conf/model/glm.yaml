name: glm
output: auto  # gaussian, poisson or bernoulli; auto: by the kind of values in the response
rank: 0  # of the Gaussian's correlations between features
stimulus_lags: 20  # the present step included
history_lags: 20
