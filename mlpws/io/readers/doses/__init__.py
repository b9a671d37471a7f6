"""Reading cells that each got one dose, from arrays and from tables.

A wide table has a row for each cell, and a long one has a row for each reading. `long_tables` first finds the time
and the tracks of a long table, under the names in `tracker_names`. `tracks` and `lineages` make a cell of each
track or daughter. `tables` then decides whether the stimulus is a dose at all, `table_cells` gathers the readings
of each cell, and `arrays.dose_cells` builds the result.
"""
