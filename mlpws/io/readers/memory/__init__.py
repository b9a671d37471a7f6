"""Reading arrays in memory, and the objects of pandas, xarray, pynapple and neo."""
