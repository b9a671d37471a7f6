"""What a run can be asked to do with its dataset. Each task is a module with a `run` that returns its result."""
