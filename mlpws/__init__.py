"""Lower bounds on the information that a time-varying input carries into an output.

Start with `estimate`. The names in `__all__` are the public interface, and everything else may change.
Their examples assume `import mlpws` and `import numpy as np`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlpws import datasets
    from mlpws.api.callback import EstimateAfterTraining
    from mlpws.api.data import Data, read, simulate
    from mlpws.api.directed import pairwise, transfer_entropy
    from mlpws.api.tasks import capacity, cell_rates, estimate, fit, generate, validate
    from mlpws.channels.protocol import Channel
    from mlpws.channels.storage import TrainedChannel, load_channel
    from mlpws.errors import MlpwsError
    from mlpws.findings import Finding
    from mlpws.inputs.protocol import InputProcess
    from mlpws.results.capacity import CapacityResult
    from mlpws.results.cell_rates import CellRates
    from mlpws.results.estimate import Estimate, Result
    from mlpws.results.fit import FitResult
    from mlpws.results.loading import load_result
    from mlpws.results.pairs import Pairs
    from mlpws.results.validation import ValidationResult

__all__ = [
    "CapacityResult",
    "CellRates",
    "Channel",
    "Data",
    "Estimate",
    "EstimateAfterTraining",
    "Finding",
    "FitResult",
    "InputProcess",
    "MlpwsError",
    "Pairs",
    "Result",
    "TrainedChannel",
    "ValidationResult",
    "capacity",
    "cell_rates",
    "datasets",
    "estimate",
    "fit",
    "generate",
    "load_channel",
    "load_result",
    "pairwise",
    "read",
    "simulate",
    "transfer_entropy",
    "validate",
]

# Each name is imported at its first use, since torch alone takes seconds.
_HOMES = {
    "CapacityResult": "results.capacity",
    "CellRates": "results.cell_rates",
    "Channel": "channels.protocol",
    "Data": "api.data",
    "Estimate": "results.estimate",
    "EstimateAfterTraining": "api.callback",
    "Finding": "findings",
    "FitResult": "results.fit",
    "InputProcess": "inputs.protocol",
    "MlpwsError": "errors",
    "Pairs": "results.pairs",
    "Result": "results.estimate",
    "TrainedChannel": "channels.storage",
    "ValidationResult": "results.validation",
    "capacity": "api.tasks",
    "cell_rates": "api.tasks",
    "estimate": "api.tasks",
    "fit": "api.tasks",
    "generate": "api.tasks",
    "load_channel": "channels.storage",
    "load_result": "results.loading",
    "pairwise": "api.directed",
    "read": "api.data",
    "simulate": "api.data",
    "transfer_entropy": "api.directed",
    "validate": "api.tasks",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("mlpws.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'mlpws' has no attribute {name!r}")
    return getattr(import_module(f"mlpws.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
