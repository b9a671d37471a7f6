"""Gathering a sweep's jobs into one table and one plot."""
