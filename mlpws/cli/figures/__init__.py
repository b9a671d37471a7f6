"""The figures of the presets in conf/experiment/, which are drawn when their sweeps end.

Each is made in two steps. `gather(sweep, folder)` turns a finished sweep into small tables. `draw(folder)` reads those
tables alone, and returns the figures by their file names. `catalogue.py` lists the two functions of each preset.
"""
