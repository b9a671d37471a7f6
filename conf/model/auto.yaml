# The best of some GLMs, a feed-forward network and an LSTM, by validation likelihood.
name: auto
output: auto  # auto: chosen from the responses; docs/choices.md lists the others
rank: null  # of a Gaussian's correlations between features; null: up to 2
hidden_size: 32  # of the LSTM
num_layers: 2
