"""A stimulus and a response that both vary in time."""
