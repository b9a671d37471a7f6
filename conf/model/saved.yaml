name: saved
path: ???  # a model file, or the directory of the run that saved it
