"""Whether conditions differ in their information."""
