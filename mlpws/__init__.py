"""Lower bounds on the information that a time-varying input carries into an output."""
