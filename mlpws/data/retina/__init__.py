"""The recording of the retina study."""
