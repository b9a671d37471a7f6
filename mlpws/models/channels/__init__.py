"""Q(x|s): what the filter needs of a channel, and the learned ones."""
