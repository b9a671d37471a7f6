"""The retina study: its windows, its cells, and a simulated recording of the same shape."""
