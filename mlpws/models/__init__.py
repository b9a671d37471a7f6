"""Models of the next value of a signal, and the solvers that fit them.

A learned channel Q(x|s) reads the stimulus and the past of the response. It scales them, passes them through one of the
`networks`, and takes the result as the parameters of one of the `outputs`. A model of the response alone is a channel
with no stimulus. A law P(s) reads the past of the stimulus, and perhaps the responses and covariates.
"""
