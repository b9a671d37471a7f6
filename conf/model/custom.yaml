# A network of your own. Add its keywords as in +model.network.width=16.
name: custom
output: auto  # auto: chosen from the responses; docs/choices.md lists the others
rank: 0  # of the Gaussian's correlations between features
components: 3  # of the mixture
network:
  _target_: ???  # a class or function that takes the keyword `inputs` and gives a torch module
