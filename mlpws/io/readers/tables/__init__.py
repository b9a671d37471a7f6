"""The rows and columns of an open file: picking, ordering and loading them."""
