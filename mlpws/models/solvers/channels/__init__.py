"""The solvers of channels. Start at `cascade`, which fits every GLM; `feed_forward` adds hidden layers to its fit."""
