"""What is done once for all targets: the shapes of each signal, their clocks, and the fluctuations they share."""
