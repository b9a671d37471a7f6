# The best of two GLMs and an LSTM, by validation likelihood.
name: auto
output: auto  # gaussian, mixture, flow, poisson or bernoulli; auto: by the kind of values
