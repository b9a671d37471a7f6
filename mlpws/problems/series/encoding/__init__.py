"""What the channels of an estimate have learned, read off their likelihoods alone."""
