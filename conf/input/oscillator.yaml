# A damped harmonic oscillator driven by white noise
name: oscillator
frequency: ???  # Hz where the dataset has a dt, otherwise cycles a step
damping: ???  # 1 is critical
form: exact  # or ar2: the AR(2) process with the same poles
std: 1.0
mean: 0.0
marginal: normal  # or log_normal (its exponential is played), or uniform
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
