"""How a recording becomes trials: its clock, its shift, its windows and its folds."""
