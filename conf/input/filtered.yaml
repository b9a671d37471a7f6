# White noise through a filter, with the coefficients that scipy.signal.lfilter takes
name: filtered
numerator: ???
denominator: [1.0]
noise_std: 1.0  # before the filter
mean: 0.0
marginal: normal  # or log_normal (its exponential is played), or uniform
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
