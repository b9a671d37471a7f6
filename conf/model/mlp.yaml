# A GLM with two small hidden layers beside it.
name: mlp
output: auto  # auto: chosen from the responses; docs/choices.md lists the others
rank: 0  # of the Gaussian's correlations between features
components: 3  # of the mixture
stimulus_lags: 20  # the present step included
history_lags: 20
traces: 0  # leaky integrals over 4, 8, 16 and more steps
hidden_size: 16
