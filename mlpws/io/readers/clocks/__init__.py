"""The times of samples and events: finding their step and gaps, and putting signals onto common steps."""
