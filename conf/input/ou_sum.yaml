# The sum of independent processes du = -u dt / tau + sigma dW
name: ou_sum
tau: ???
sigma: ???
dt: null  # one step in the unit of tau; null: the dataset's
unit_variance: false
mean: 0.0
marginal: normal  # or log_normal (its exponential is played), or uniform
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
