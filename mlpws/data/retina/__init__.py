"""The recording of the retina study, and a simulated retina that stands in for it."""
