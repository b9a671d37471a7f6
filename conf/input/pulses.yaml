# Two levels in turn. Times are [first level, second level], in seconds where the dataset has a dt
name: pulses
levels: [0.0, 1.0]
shortest: ???
longest: null  # every time up to this is equally likely
dwell: null  # or else the mean time, which is exponential beyond the shortest
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
