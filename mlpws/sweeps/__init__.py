"""Sweeps: reusing their finished jobs, and gathering all into one table and one plot."""
