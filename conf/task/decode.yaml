# The stimulus as the response tells it, on held-out data. For doses, a confusion matrix.
name: decode
level: 0.9  # the share of the true values that the band should hold
