"""Reading cells that each got one dose, from arrays and from tables."""
