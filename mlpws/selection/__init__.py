"""Every choice that is made on validation trials: of the channel, the law, the power and the filter."""
