"""Finding the cells that are not independent, so that folds and errors keep them together."""
