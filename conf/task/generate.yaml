# The information of the channel itself, on responses that it generates to `input`.
name: generate
trials: null  # null: as many as the test trials
length: null  # null: the dataset's
