"""The model of one target: its terms, their weights, and the tests that choose them."""
