"""Systems whose truth is known: the benchmarks, the retina, the loop, and those of users."""
