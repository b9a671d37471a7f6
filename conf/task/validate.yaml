# Each cell's model against its responses to a repeated stimulus.
name: validate
train_sizes: []  # smaller numbers of training windows to try as well
