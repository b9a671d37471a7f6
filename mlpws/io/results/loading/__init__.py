"""Reading a stored estimate back, in any format that a release has written."""
