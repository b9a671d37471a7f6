# S_t = mean + sum_j coefficients[j] (S_(t-1-j) - mean) + noise_std xi_t
name: ar
coefficients: ???
noise_std: 1.0
mean: 0.0
zero_history: false  # true: every trial starts from rest instead of the stationary state
marginal: normal  # or log_normal (its exponential is played), or uniform
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
