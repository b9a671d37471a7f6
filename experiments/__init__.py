"""The paper's figures.

Each folder has a `figure.py` with two functions. `gather(sweep, folder)` turns a finished sweep into small tables,
which are kept in the repository. `draw(folder)` reads those tables alone, and returns the figures by their file names.
"""
