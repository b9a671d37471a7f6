# The law of dataset=network's own input: exact where its samples are a Markov chain, and otherwise fitted.
name: network
