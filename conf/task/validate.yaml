# Each cell's model against its responses to a repeated stimulus.
name: validate
train_sizes: []  # smaller numbers of training windows to try as well
every_epoch: false  # true: also check a network after each epoch of its training
