"""What all packages share: trials, findings, errors and statistics."""
