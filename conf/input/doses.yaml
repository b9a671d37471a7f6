# One of a few doses in each trial. Times are in seconds where the dataset has a dt
name: doses
doses: ???
probabilities: null  # null: equal
start: 0.0
stop: null  # null: the end of the trial
baseline: 0.0
features: 1
hold: 1.0  # steps a frame
