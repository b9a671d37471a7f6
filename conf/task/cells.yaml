# The rate of each response feature alone, of all together, and their redundancy.
name: cells
hidden_size: 20  # of each single-cell network
max_epochs: 100  # for each of those, unless trainer.max_epochs is lower
validation: false  # true: also check every model on the repeats, as task=validate does
sizes: []  # numbers of cells, for the rate of random subsets of each size
subsets: 4  # of each size
contributions: null  # whether to find what each cell adds, and the effect of shared noise; null: for up to 64 cells
