# The full rate from repeats of one stimulus, and the share of it that the bound reaches.
name: tightness
precisions: []  # in steps, such as [2,4,8]: estimate again with the spikes jittered over each
