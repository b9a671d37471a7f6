name: ou
tau: ???  # seconds where the dataset has a dt, otherwise steps
std: 1.0
mean: 0.0
marginal: normal  # or log_normal (its exponential is played), or uniform
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
