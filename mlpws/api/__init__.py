"""The Python front end. It needs neither Hydra nor W&B."""
