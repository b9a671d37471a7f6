# The law that a reaction network or Langevin equations give their own stimulus. Any other input drives a parameter.
name: network
