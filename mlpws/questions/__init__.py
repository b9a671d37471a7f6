"""What a job can be asked to do with its data. Each question has a `run`, which `dispatch` calls for its result."""
