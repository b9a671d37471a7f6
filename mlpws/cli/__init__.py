"""The command line: `python run.py ...` in a checkout, `mlpws ...` once installed."""

from mlpws.cli.program import main

__all__ = ["main"]
