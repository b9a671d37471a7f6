"""LightningModules, their DataModule and callbacks, and the Trainer that fits them."""
