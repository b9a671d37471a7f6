# Every level once in each block, in a new random order
name: shuffled
levels: ???
aligned: false  # true if every trial begins with a block
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
