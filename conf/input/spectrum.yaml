# Gaussian noise whose power runs straight between these frequencies, and is zero outside them
name: spectrum
frequencies: ???  # hertz where the dataset has a dt, otherwise cycles a step
power: ???  # in any unit
std: 1.0
mean: 0.0
marginal: normal  # or log_normal (its exponential is played), or uniform
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
