"""The results of an estimate and of a fit, what every task's result can do, and how they are read back."""
