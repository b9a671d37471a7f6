# Several grids as one sweep.
_target_: hydra_plugins.mlpws_grids.GridsSweeper
grids: ???  # a list, each like hydra.sweeper.params
