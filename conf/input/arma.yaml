# S_t = sum_j coefficients[j] S_(t-1-j) + sum_j noise_weights[j] xi_(t-j), about the mean
name: arma
coefficients: ???
noise_weights: ???
mean: 0.0
marginal: normal  # or log_normal (its exponential is played), or uniform
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
