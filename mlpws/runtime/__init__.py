"""How a run uses the machine: workers, checkpoints, seeds, files and progress bars."""
