"""Models of the next value of a signal, each built as scaling -> network -> output.

A channel Q(x|s) reads the stimulus and the past of the response. A model of the response alone is a channel with no
stimulus, and a law P(s) reads only the past of the stimulus. All are made of the same `networks` and `outputs`, and are
fitted by the same `solvers`.
"""
