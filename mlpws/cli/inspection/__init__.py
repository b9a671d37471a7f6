"""`mlpws inspect FILE`: what a file holds, and a guess at the command that would read it."""
