"""Validated settings. Nothing here imports a numerical library, so mistakes are answered at once."""
