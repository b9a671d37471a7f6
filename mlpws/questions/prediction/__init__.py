"""What the response so far tells of the stimulus some steps ahead."""
