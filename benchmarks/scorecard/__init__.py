"""The scorecard: how much of a known information rate `mlpws.estimate` finds with no options, and how soon."""
