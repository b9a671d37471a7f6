name: glm
output: auto  # gaussian, mixture, flow, poisson or bernoulli; auto: by the kind of values
rank: 0  # of the Gaussian's correlations between features
components: 3  # of the mixture
stimulus_lags: 20  # the present step included
history_lags: 20
