"""The estimators of information, and the callback that runs one after training."""
