"""Lower bounds on the information that a time-varying input carries into an output.

Start with `estimate`. The names in `__all__` are the public interface, and everything else may change.
Their examples assume `import mlpws` and `import numpy as np`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Type checkers and the API reference read these imports and `__all__` without running them, so both are written out.
if TYPE_CHECKING:
    from mlpws import datasets
    from mlpws.api.callback import EstimateAfterTraining
    from mlpws.api.checking import check_channel
    from mlpws.api.connectivity import connectivity
    from mlpws.api.data import Data, read, simulate
    from mlpws.api.directed import pairwise, transfer_entropy
    from mlpws.api.encoding import explain, predictive_information
    from mlpws.api.loading import load_result
    from mlpws.api.questions import compare, decode, learning_curve
    from mlpws.api.tasks import capacity, cell_rates, estimate, fit, generate, validate
    from mlpws.api.tightness import tightness
    from mlpws.core.errors import MlpwsError
    from mlpws.core.findings import Finding
    from mlpws.io.results.estimate import Estimate, Result
    from mlpws.io.results.fit import FitResult
    from mlpws.io.storage import TrainedChannel, load_channel
    from mlpws.models.channels.protocol import Channel
    from mlpws.models.laws.protocol import InputProcess
    from mlpws.problems.connectivity.result import Connectivity
    from mlpws.problems.doses.result import DoseCapacity, DoseDecoding, DoseEstimate
    from mlpws.questions.capacity.result import CapacityResult
    from mlpws.questions.cells.rates_result import CellRates
    from mlpws.questions.cells.validation_result import ValidationResult
    from mlpws.questions.compare.multiple import MultipleComparison
    from mlpws.questions.compare.result import Comparison
    from mlpws.questions.decode.result import Decoding
    from mlpws.questions.explain.result import Explanation
    from mlpws.questions.learning_curve.result import LearningCurve
    from mlpws.questions.pairs.result import Pairs
    from mlpws.questions.prediction.result import PredictiveInformation
    from mlpws.questions.tightness.result import Tightness

__all__ = [
    "CapacityResult",
    "CellRates",
    "Channel",
    "Comparison",
    "Connectivity",
    "Data",
    "Decoding",
    "DoseCapacity",
    "DoseDecoding",
    "DoseEstimate",
    "Estimate",
    "EstimateAfterTraining",
    "Explanation",
    "Finding",
    "FitResult",
    "InputProcess",
    "LearningCurve",
    "MlpwsError",
    "MultipleComparison",
    "Pairs",
    "PredictiveInformation",
    "Result",
    "Tightness",
    "TrainedChannel",
    "ValidationResult",
    "capacity",
    "cell_rates",
    "check_channel",
    "compare",
    "connectivity",
    "datasets",
    "decode",
    "estimate",
    "explain",
    "fit",
    "generate",
    "learning_curve",
    "load_channel",
    "load_result",
    "pairwise",
    "predictive_information",
    "read",
    "simulate",
    "tightness",
    "transfer_entropy",
    "validate",
]

# The same imports again, for `__getattr__`. It makes each at the name's first use, since torch alone takes seconds.
_HOMES = {
    "api.callback": ["EstimateAfterTraining"],
    "api.checking": ["check_channel"],
    "api.connectivity": ["connectivity"],
    "api.data": ["Data", "read", "simulate"],
    "api.directed": ["pairwise", "transfer_entropy"],
    "api.encoding": ["explain", "predictive_information"],
    "api.loading": ["load_result"],
    "api.questions": ["compare", "decode", "learning_curve"],
    "api.tasks": ["capacity", "cell_rates", "estimate", "fit", "generate", "validate"],
    "api.tightness": ["tightness"],
    "core.errors": ["MlpwsError"],
    "core.findings": ["Finding"],
    "io.results.estimate": ["Estimate", "Result"],
    "io.results.fit": ["FitResult"],
    "io.storage": ["TrainedChannel", "load_channel"],
    "models.channels.protocol": ["Channel"],
    "models.laws.protocol": ["InputProcess"],
    "problems.connectivity.result": ["Connectivity"],
    "problems.doses.result": ["DoseCapacity", "DoseDecoding", "DoseEstimate"],
    "questions.capacity.result": ["CapacityResult"],
    "questions.cells.rates_result": ["CellRates"],
    "questions.cells.validation_result": ["ValidationResult"],
    "questions.compare.multiple": ["MultipleComparison"],
    "questions.compare.result": ["Comparison"],
    "questions.decode.result": ["Decoding"],
    "questions.learning_curve.result": ["LearningCurve"],
    "questions.explain.result": ["Explanation"],
    "questions.prediction.result": ["PredictiveInformation"],
    "questions.tightness.result": ["Tightness"],
    "questions.pairs.result": ["Pairs"],
}
_OF_TASKS = "api.directed", "api.encoding", "api.questions", "api.tasks", "api.tightness"


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("mlpws.datasets")
    for home, names in _HOMES.items():
        if name in names:
            from mlpws.runtime.starting import imported

            return getattr(imported(f"mlpws.{home}", expects_work=home in _OF_TASKS), name)
    raise AttributeError(f"module 'mlpws' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
