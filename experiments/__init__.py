"""The tables and pictures that the manual shows, and the programs that make the inputs of some.

The code that draws them is part of the package, in `mlpws.cli.figures`.
"""
