# Switches between two levels at random times
name: telegraph
levels: [-1.0, 1.0]
dwell: ???  # [low, high]: the mean time at each; seconds where the dataset has a dt
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
