"""How tight the bound is: the full rate from repeats, the direct method, and the precision of spike times."""
