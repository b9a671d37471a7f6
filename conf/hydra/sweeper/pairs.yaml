# One job for each ordered pair of some signals, as `mlpws pairs` asks for.
_target_: hydra_plugins.mlpws_grids.PairsSweeper
signals: ???
conditional: false  # true: each pair is given all the other signals
