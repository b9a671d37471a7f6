"""What kind of values a response takes, whatever its units, and which outputs could describe them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.settings.models import OutputName

FEW_LEVELS = 16  # distinct values, up to which each can have a chance of its own
DENSITIES = "gaussian", "student", "joint_student", "skewed", "mixture", "flow"  # the smooth outputs
_MOST_STEPS = 400  # distinct values, beyond which evenly spaced ones count as continuous
# A pile holds at least this share of the values, and at least so many.
_PILE_SHARE = 0.005
_FEWEST_IN_PILE = 10
_LARGEST_MEAN_COUNT = 30  # beyond which whole numbers are taken for readings, and not for counts of events


@dataclass(frozen=True)
class Kind:
    """What the values of one column are like."""

    values: Floats  # the distinct ones, sorted
    mean: float
    step: float  # of which all differences are multiples, or 0
    piles: tuple[float, ...]  # values that come far more often than their neighbours, the commonest first

    @property
    def origin(self) -> float:
        """The value that would stand for a count of zero."""
        low = float(self.values[0]) / (self.step or 1)
        is_natural = 0 <= low <= np.ptp(self.values) / (self.step or 1) - 2 and abs(low - round(low)) < 0.02
        return 0.0 if is_natural else float(self.values[0])

    @property
    def outputs(self) -> tuple[OutputName, ...]:
        """The outputs that could describe these values, the usual one first."""
        is_few = len(self.values) <= FEW_LEVELS
        if len(self.values) <= 2:
            return ("categorical",)
        if self.step:
            return ("discretised", "categorical") if is_few else ("gaussian", "discretised")
        if is_few:
            return ("categorical",)
        if self.piles:
            at_an_end = set(self.piles) & set(self.values[[0, -1]])
            return ("censored", "inflated") if at_an_end else ("inflated",)
        return ("gaussian", "student", "skewed", "mixture")


def kind_of(x: Floats) -> Kind:
    values, counts = np.unique(x, return_counts=True)
    step = 0.0
    if 1 < len(values) <= _MOST_STEPS:
        multiples = np.round((values - values[0]) / np.diff(values).min())
        step = float(np.ptp(values) / multiples[-1])
        # Values that were written with few digits miss their steps a little.
        is_even = (
            np.median(multiples) <= _MOST_STEPS / 2
            and np.abs((values - values[0]) / step - multiples).max() < 0.02
        )
        if not is_even or len(values) > max(x.size // 4, 2):
            step = 0.0
    padded = np.pad(counts, 1)
    is_pile = counts > np.maximum(
        max(_PILE_SHARE * x.size, _FEWEST_IN_PILE), 8 * np.maximum(padded[2:], padded[:-2])
    )
    return Kind(values, float(x.mean()), step, tuple(values[is_pile][np.argsort(-counts[is_pile])]))


def kinds_of(x: Floats) -> list[Kind]:
    return [kind_of(column) for column in np.moveaxis(x, -1, 0)]


def count_units(kinds: Sequence[Kind]) -> tuple[Floats, Floats]:
    """Return for each column the value of no event and what an event adds. Cells that seldom fire follow the rest."""
    shared = kind_of(np.concatenate([kind.values for kind in kinds]).repeat(4))
    if shared.step and all(kind.values[0] == shared.values[0] or len(kind.values) > 2 for kind in kinds):
        kinds = [shared] * len(kinds)
    return np.array([kind.origin for kind in kinds]), np.array([kind.step or 1.0 for kind in kinds])


def count_output(kinds: Sequence[Kind]) -> OutputName | None:
    """Return `bernoulli` or `poisson` if all columns could be such, and otherwise None."""
    if not all(kind.step or len(kind.values) == 1 for kind in kinds):
        return None
    origins, steps = count_units(kinds)
    if ((np.array([kind.values[-1] for kind in kinds]) - origins) / steps).max() < 1.5:
        return "bernoulli"
    mean_counts = (np.array([kind.mean for kind in kinds]) - origins) / steps
    return "poisson" if mean_counts.max() <= _LARGEST_MEAN_COUNT else None


def output_choices(requested: OutputName, kinds: Sequence[Kind]) -> list[tuple[OutputName, ...]]:
    """List the outputs to try, each with a name for every column: the usual, and then others for one kind at a time."""
    size, counts = len(kinds), count_output(kinds)
    if requested != "auto":
        _check(requested, kinds, counts)
        return [(requested,) * size]
    if counts == "bernoulli":
        return [(counts,) * size]
    usual = tuple(kind.outputs[0] for kind in kinds)
    others = [
        tuple(other if kind.outputs == outputs else name for kind, name in zip(kinds, usual, strict=True))
        for outputs in dict.fromkeys(kind.outputs for kind in kinds)
        for other in outputs[1:]
    ]
    if size > 1 and set(usual) == {"gaussian"}:
        others += [tuple("joint_student" for _ in kinds)]
    for_counts: list[OutputName] = ["poisson", "negative_binomial"] if counts else []
    return [*((each,) * size for each in for_counts), usual, *others]


def density_steps(outputs: Sequence[OutputName], kinds: Sequence[Kind]) -> Floats:
    """Return the step of each column that has one and yet is described by a density. The others get 0."""
    return np.array(
        [kind.step if name in DENSITIES else 0.0 for name, kind in zip(outputs, kinds, strict=True)]
    )


def log_resolution(outputs: Sequence[OutputName], kinds: Sequence[Kind]) -> float:
    """Return what to add to a log density of whole steps, so that it compares with a log probability."""
    steps = density_steps(outputs, kinds)
    return float(np.log(steps[steps > 0]).sum())


def _check(output: OutputName, kinds: Sequence[Kind], counts: OutputName | None) -> None:
    """Refuse an output that cannot produce these responses."""
    needs = {
        "bernoulli": (counts == "bernoulli", "two-valued, such as 0 or 1"),
        "poisson": (all(k.step or len(k.values) == 1 or not (k.values % 1).any() for k in kinds), "counts"),
        "categorical": (all(len(kind.values) <= 4 * FEW_LEVELS for kind in kinds), "of a few levels"),
        "discretised": (all(kind.step for kind in kinds), "evenly spaced"),
        "inflated": (all(kind.piles for kind in kinds), "piled up at one value"),
    }
    is_able, needed = needs.get("poisson" if output == "negative_binomial" else output, (True, ""))
    if not is_able:
        raise MlpwsError(
            f"{Option('model.output', output)} needs responses that are {needed}, and these are not; "
            f"use {Option('model.output', 'auto')}."
        )
