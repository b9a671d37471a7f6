# The winner of a race among GLMs, cascades and networks; docs/choices.md explains it.
name: auto
output: auto  # auto: chosen from the responses; docs/choices.md lists the others
rank: null  # of a Gaussian's correlations between features; null: the race lets features read each other
hidden_size: 32  # of the LSTM
num_layers: 2
