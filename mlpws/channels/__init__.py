"""Q(x|s): exact and learned channels."""
