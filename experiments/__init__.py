"""The paper's figures. Each folder has a `figure.py` with `gather(sweep, folder)` and `draw(folder)`."""
