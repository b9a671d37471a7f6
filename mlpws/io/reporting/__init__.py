"""Result files, plots, W&B and the closing summary."""
