name: white
std: 1.0
mean: 0.0
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
