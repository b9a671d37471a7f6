# Train the channel, and score no test trial.
name: fit
