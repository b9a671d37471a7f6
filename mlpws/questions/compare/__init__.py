"""Whether two conditions differ in their information."""
