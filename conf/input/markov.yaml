name: markov
levels: ???
transition: ???  # [[...], ...]; row i holds the probabilities of going from level i
features: 1  # independent copies of the process
hold: 1.0  # steps a frame
