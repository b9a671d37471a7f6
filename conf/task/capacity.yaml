# The input that the channel transmits best, among those of the experiment's power or of its levels.
name: capacity
family: null  # spectrum, telegraph, pulses or levels; null: the declared input's, or else oscillators
search: adaptive  # or grid
axes: null  # a list of {key: tau, low: 1, high: 50, log: true}; null: by the input's family
grid_size: 8
evaluations: null  # at most, in an adaptive search; null: 16, or more for over two axes
trials: null  # for each input tried; null: 200, or fewer long ones
particles: null  # for each input tried, unless smc.particles is set; null: a few, or none if the marginal is exact
final_trials: null  # fresh ones, for the winner; null: 1000, or fewer long ones
length: null  # null: the dataset's, and at least 200 for a free spectrum
stimulus_length: 30000  # steps written to stimulus.csv
