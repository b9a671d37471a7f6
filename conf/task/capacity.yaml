# The input of the experiment's power that the channel transmits best.
name: capacity
search: adaptive  # or grid
axes: null  # one or two of {key: tau, low: 1, high: 50, log: true}; null: by the input's family
grid_size: 8
evaluations: 16  # at most, in an adaptive search
trials: null  # for each input tried; null: 200, or fewer long ones
particles: 256  # for each input tried, unless smc.particles is set
final_trials: null  # fresh ones, for the winner; null: 1000, or fewer long ones
length: null  # null: the dataset's
stimulus_length: 30000  # steps written to stimulus.csv
