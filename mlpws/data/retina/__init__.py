"""The recording of Marre et al. (2015), and a simulated one in its image."""
