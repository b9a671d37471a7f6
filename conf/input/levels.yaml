# Independent draws from a few levels; by default, binary noise
name: levels
levels: [-1.0, 1.0]
probabilities: null  # null: equal
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
