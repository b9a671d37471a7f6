"""Questions about spiking cells: each one's rate, and whether a model reproduces them."""
