"""The marginal of a channel over its input, by particle filters or exactly. Begin with `filter`.

filter, resampling, draws, streams      the particle filter of a time series, and its random numbers
passes, work, gaps                      running it over many trials, what that costs, and how tight it was
proposal, twist, forecast, tilting      guiding its particles by the response, present and to come
learned_twist, learned_proposal         the same by networks; `inference_network` is that of the second
exact, kalman, enumeration              the exact marginals that can stand in for it
replay                                  the filter of a replayed stimulus
hidden, jumps, diffusions, look_ahead   the filter of a reaction network or of Langevin equations
smoothing                               decoding the stimulus from the particles' ancestry
"""
