# White noise through a Butterworth filter
name: butterworth
cutoff: ???  # or [low, high] for a band; hertz where the dataset has a dt, otherwise cycles a step
order: 4
zero_phase: false  # true if it was applied forward and backward
std: 1.0  # after the filter
mean: 0.0
marginal: normal  # or log_normal (its exponential is played), or uniform
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
