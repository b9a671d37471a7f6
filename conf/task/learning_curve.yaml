# The estimate against the amount of training data.
name: learning_curve
shares: [0.125, 0.25, 0.5]  # of the training data, to try beside all of them
