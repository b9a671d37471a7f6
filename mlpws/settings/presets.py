"""From a few choices to all the keys of a job, as Hydra composes them from conf/.

The files there show these same values, so that `--cfg job` prints them and overrides find their keys.
A test holds the two together.
"""

from collections.abc import Mapping
from typing import Any

from mlpws.settings.datasets import DATASETS, DatasetChoice
from mlpws.settings.estimators import ESTIMATORS, Estimator
from mlpws.settings.paper import PAPERS_LSTM

_USUAL = {"estimator": "mlpws", "smc": "auto", "task": "estimate"}
# Choices that are another choice with some keys set.
_VARIANTS: dict[str, dict[str, Any]] = {
    "model=cnn_single": {"name": "cnn", "output": "poisson", "hidden_size": 20, "bfloat16": True},
    "model=cnn_collective": {"name": "cnn", "output": "poisson", "hidden_size": 256, "bfloat16": True},
    "input=example1": {"name": "ar", "coefficients": [0.5, -0.3, 0.2], "zero_history": True},
    "input=example2": {"name": "ou_sum", "tau": [0.5, 2.5], "sigma": [0.44, 0.20], "dt": 0.1},
    "input=example3": {"name": "ou", "tau": 50.0},
    "input=linear": {"name": "ou", "tau": 5.0},
    "input=retina": {"name": "oscillator", "frequency": 1.499240, "damping": 1.061571},
}


def composed(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return all the keys of a job: the defaults of its choices, and over them the keys that are `given`.

    There, a group is a name, or a mapping of keys that may hold a name.
    """
    dataset = DATASETS.get(given["dataset"]["name"], DatasetChoice)
    names = {group: choice_name(given.get(group), usual) for group, usual in (_USUAL | dataset.usual).items()}
    chosen = {f"{group}={name}" for group, name in names.items()}
    layers = [
        {group: _VARIANTS.get(f"{group}={name}", {"name": name}) for group, name in names.items()},
        PAPERS_LSTM if "model=paper" in chosen else {},
        dataset.adjusts.get("", {}),
        {"trainer": ESTIMATORS.get(names["estimator"], Estimator).trainer},
        *(keys for choices, keys in dataset.adjusts.items() if choices and set(choices.split()) <= chosen),
        {key: _without_name(value) if key in names else value for key, value in given.items()},
    ]
    keys: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            keys[key] = {**keys.get(key, {}), **value} if isinstance(value, Mapping) else value
    return keys


def choice_name(choice: Any, usual: str) -> str:
    """Return the name in a group's choice, which is a name, a mapping or None. Without one, it is the `usual`."""
    if isinstance(choice, Mapping):
        return str(choice.get("name", usual))
    return str(choice or usual)


def _without_name(choice: Any) -> Any:
    return {key: choice[key] for key in choice if key != "name"} if isinstance(choice, Mapping) else {}
