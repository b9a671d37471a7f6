"""What each task returns: typed values that can show, tabulate and save themselves."""
