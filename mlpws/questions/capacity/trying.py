"""Measuring the rate of each input that a search proposes, and keeping the record of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.digests import digest
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.estimate import Estimate
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.laws.state_space import NotStationaryError
from mlpws.problems.series.rate import secant_rates
from mlpws.questions.capacity.families import Family, stimulus_at
from mlpws.questions.capacity.resimulation import Resimulation
from mlpws.questions.capacity.result import UNTRUSTED, Evaluation
from mlpws.questions.generate import Generator, Stimulus
from mlpws.runtime.resuming.checkpoints import Checkpoints

System = Generator | Resimulation  # what responds to an input
# Finds further entries of an evaluation from its input and its estimate.
Analysis = Callable[[Stimulus, Estimate], dict[str, Any]]
PURPOSE = "search"  # all inputs share their random numbers, which makes their differences precise


@dataclass(frozen=True)
class Trier:
    """Tries inputs of a family on a system. Each is saved at once, so that the same job can go on from there."""

    system: System
    family: Family
    trials: int  # for each input
    checkpoints: Checkpoints | None
    on_new_input: Callable[[], Any]
    _done: dict[str, Evaluation] = field(default_factory=dict)

    @property
    def evaluations(self) -> list[Evaluation]:
        """The inputs that were tried, in order."""
        return list(self._done.values())

    def evaluate(
        self, point: Floats, labels: Mapping[str, Any], analysis: Analysis | None = None
    ) -> Evaluation:
        """Measure the rate of one input, which `labels` name in the table, or say in its `status` why it has none."""
        key = f"evaluation-{digest(point.round(9).tolist())}"
        if key not in self._done:
            row = self.checkpoints.load(key) if self.checkpoints else None
            if row is None:
                row = {"point": point.tolist(), **labels}
                row |= dict.fromkeys(("rate_bits", "rate_bits_stderr", "status", "n_trials", "particles"))
                row |= self._measured(point, analysis)
                if self.checkpoints:
                    self.checkpoints.save(key, row)
            self._done[key] = row
            self.on_new_input()
        return self._done[key]

    def _measured(self, point: Floats, analysis: Analysis | None) -> dict[str, Any]:
        try:
            stimulus = stimulus_at(self.family, point)
            result = self.system.information(stimulus, self.trials, PURPOSE)
        except RunawayError:
            return {"status": "runaway"}
        except NotStationaryError:
            return {"status": "not stationary"}
        if not is_quotable(result):
            return UNTRUSTED
        return {
            "rate_bits": _middle_rate(result),
            "rate_bits_stderr": result.rate_bits_stderr,
            "status": "ok",
            "n_trials": result.n_trials,
            "particles": result.particles,
            **(analysis(stimulus, result) if analysis else {}),
        }


def best_first(evaluations: list[Evaluation]) -> list[Evaluation]:
    """Return the inputs that have a rate, from the highest down."""
    return sorted((row for row in evaluations if row["status"] == "ok"), key=lambda row: -row["rate_bits"])


def _middle_rate(result: Estimate) -> float:
    """Return the rate midway between the two filters, which err by about as much in opposite directions."""
    if result.rate_bits is not None and result.rate_bits_upper is not None:
        return (result.rate_bits + result.rate_bits_upper) / 2
    curve = result.curve
    information = curve.mi
    if curve.mi_plain is not None and curve.slope is None:  # an extrapolation has no such error
        information = (curve.mi + curve.mi_plain) / 2
    (rate,) = secant_rates(np.atleast_2d(information), curve.step, result.rate_start or 0, curve.step_time)
    return float(rate)
