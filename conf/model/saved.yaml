name: saved
path: ???  # a model file, or the directory of the run that saved it
network:
  _target_: null  # the class, where the model has a network of your own
