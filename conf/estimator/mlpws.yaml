name: mlpws
