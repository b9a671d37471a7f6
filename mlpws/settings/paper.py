"""The keys that `model=paper` sets: the paper's networks and their training.

conf/model/paper.yaml and conf/tuned/ show the same values, and docs/paper.md says which of them the paper leaves open.
"""

from typing import Any

# The benchmarks' network, which any other data get too.
PAPERS_LSTM: dict[str, dict[str, Any]] = {
    "model": {"name": "lstm", "output": "gaussian", "dropout": 0.05, "linear_term": "zero"},
    "trainer": {
        "max_epochs": 400,
        "patience": 50,
        "learning_rate": 0.001,
        "schedule": "constant",
        "weight_decay": 0.0,  # which makes AdamW plain Adam
        "batch_size": 64,
        "fewest_batches": 1,
        "gradient_clip": None,
        "averaging": False,
    },
}
# What the retina changes in that.
PAPERS_CNN: dict[str, dict[str, Any]] = {
    "model": {"name": "cnn", "output": "poisson", "hidden_size": 256, "dropout": 0.0, "linear_term": "none"},
    "trainer": {"max_epochs": 50, "patience": 50, "batch_size": 32},
}
# And what `task=cells` then changes, so that each cell's own network trains as long as the population's.
PAPERS_CELLS: dict[str, dict[str, Any]] = {"trainer": PAPERS_CNN["trainer"], "task": {"max_epochs": 50}}
