"""What the text in a file means: names and their units, numbers, labels, and times."""
