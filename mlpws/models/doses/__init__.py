"""Models that tell a cell's dose from its readings: classifiers, and channels turned round by Bayes's rule."""
