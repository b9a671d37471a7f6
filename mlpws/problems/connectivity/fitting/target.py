"""A target: the values that one model predicts, and the distribution that it predicts them with."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.special
import torch

from mlpws.core.arrays import Floats, Integers, standardised
from mlpws.models.outputs.basic import Bernoulli, Gaussian, Output
from mlpws.models.outputs.flexible import NegativeBinomial, Student
from mlpws.problems.connectivity.preparing.prepared import Prepared
from mlpws.problems.connectivity.preparing.shapes import Shape
from mlpws.problems.connectivity.preparing.windows import Window

# Normal noise serves only for the stand-ins of `score`.
Family = Literal["student", "normal", "bernoulli", "negative binomial"]
# The parameters of a distribution that terms can move. Any further one, such as the weight of its tails, is constant.
MEAN, SPREAD = 0, 1

_OUTPUTS: dict[Family, Output] = {
    "student": Student(1),
    "normal": Gaussian(1),
    "bernoulli": Bernoulli(1),
    "negative binomial": NegativeBinomial(1),
}
_MOST_ROWS = 200_000
_FEW_ROWS = 30_000  # from which silence is thinned out
_SILENCE_AN_EVENT = 15  # steps that are kept. The tests then lose one part in so many of their data
_LEAST_NOISE = 1e-4  # of the signal's spread, below which single precision could no longer follow


@dataclass(frozen=True)
class Target:
    """The values that a model predicts. A *row* is a sample that was not left out."""

    signal: int
    family: Family
    values: Floats  # [row]
    samples: Integers  # [row]
    places: Integers  # [row]; on the timeline
    thinning: float = 1.0  # the silent steps for which each silent row stands

    @property
    def moved(self) -> range:
        """The parameters that terms can move."""
        return range(2 if self.family == "student" else 1)

    def first_guess(self) -> Floats:
        """Return constant `[parameter, row]` raw parameters."""
        start = _OUTPUTS[self.family].initial_parameters(torch.from_numpy(self.values[:, None]))
        return np.repeat(start.numpy()[:, None], len(self.values), axis=1)

    def scores(self, raw: Floats) -> tuple[Floats, Floats]:
        """Return the `[row]` log likelihoods under `[parameter, row]` raw parameters, and their slopes in those."""
        if self.family == "normal":  # which has no kernel, and torch would take ten times as long
            errors, precision = self.values - raw[MEAN], math.exp(-2 * raw[1, 0])
            return -0.5 * precision * errors**2 - raw[1], precision * errors[None]
        found = _OUTPUTS[self.family].scores(torch.from_numpy(raw).T, torch.from_numpy(self.values[:, None]))
        return found[0].numpy()[:, 0], found[1].numpy().T

    def information(self, raw: Floats, parameter: int) -> Floats:
        """Return the `[row]` Fisher information of one of the `moved` parameters."""
        if self.family == "student":
            degrees = 5 * math.exp(raw[2, 0])  # as `Student` has them
            if parameter == SPREAD:
                return np.full(raw.shape[1], 2 * degrees / (degrees + 3), np.float32)
            return (degrees + 1) / (degrees + 3) * np.exp(-2 * raw[SPREAD].clip(-15, 15))
        if self.family == "normal":
            return np.exp(-2 * raw[1])
        if self.family == "bernoulli":
            chances = scipy.special.expit(raw[MEAN].clip(-15, 15))
            return chances * (1 - chances)
        return np.exp(raw[1]) * scipy.special.expit(raw[MEAN].clip(-15, 15) - raw[1])

    @property
    def steps(self) -> Floats:
        """The number of steps for which each row stands."""
        return np.where(self.values == 0, self.thinning, 1.0)

    def unthinned_log_probs(self, raw: Floats) -> Floats:
        """Return the log likelihood that each row has in the whole recording, where silence is more common."""
        return self.scores(raw - np.float32(np.log(self.thinning)))[0]


def target_of(prepared: Prepared, signal: int, rng: np.random.Generator) -> Target:
    """Return a signal as a target, at the steps where it and the value before it are known."""
    timeline, kind = prepared.timeline, prepared.kinds[signal]
    recorded = list(prepared.signals.values.values())[signal]
    is_known = np.isfinite(recorded)
    samples = np.flatnonzero(is_known & np.roll(is_known, 1) & (timeline.ages >= timeline.warmup))
    values = recorded[samples]
    if kind in ("binary", "counts"):
        is_event = values > np.nanmin(recorded) if kind == "binary" else values > 0
        events = int(is_event.sum())
        thinning = (len(samples) - events) / max(_SILENCE_AN_EVENT * events, _FEW_ROWS)
        if thinning > 1:
            # Leaving out silence at random only adds a constant to the log odds of an event.
            kept = _at_most(np.flatnonzero(is_event | (rng.random(len(samples)) < 1 / thinning)), rng)
            samples = samples[kept]
            values = is_event[kept].astype(np.float32)
            return Target(signal, "bernoulli", values, samples, timeline.places[samples], thinning)
        values = is_event if kind == "binary" else values
    kept = _at_most(np.arange(len(samples)), rng)
    samples, values = samples[kept], values[kept]
    places = timeline.places[samples]
    family: Family = "student"
    if kind == "binary":
        family = "bernoulli"
    elif kind == "counts":
        family = "negative binomial"
    elif kind == "levels":
        # Ties are broken at random, which adds no information and takes none away.
        ranks = np.argsort(np.lexsort((rng.random(len(values)), values)))
        values = scipy.special.ndtri((ranks + 0.5) / len(ranks))
    else:
        values = _dithered(prepared.pasts.summed(Window(signal, 0, 0), Shape.VALUE, places), rng)
    return Target(signal, family, values.astype(np.float32), samples, places)


def _at_most(rows: Integers, rng: np.random.Generator) -> Integers:
    return rows if len(rows) <= _MOST_ROWS else np.sort(rng.choice(rows, _MOST_ROWS, replace=False))


def _dithered(values: Floats, rng: np.random.Generator) -> Floats:
    """Spread each value over the interval that it was rounded from, since a density could grow for ever at a tie."""
    levels = np.unique(values)
    resolution = 1.0
    if len(levels) > 1:
        low, high = np.quantile(levels, [0.1, 0.9])
        resolution = max(float(np.quantile(np.diff(levels), 0.25)), _LEAST_NOISE * float(high - low))
    return standardised(values + resolution * rng.uniform(-0.5, 0.5, len(values)))
