"""The clues from which a prediction is improved: what a repeat tells of itself, and what the others tell of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers, spread_of
from mlpws.problems.series.repeats.others import Others
from mlpws.problems.series.repeats.predictions import Prediction

# Stretches of time, each as its nearest and its farthest lag. Negative lags lie ahead.
_PAST = (1, 1), (2, 2), (3, 4), (5, 8), (9, 16), (17, 32)
_SMOOTH_PAST = (1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (6, 8), (9, 16), (17, 32)
_AHEAD = (-1, -1), (-2, -2), (-4, -3), (-8, -5)
_AROUND = (0, 0), (-1, 1), (-2, 2), (-4, 4), (-8, 8)
_FARTHEST = 33  # steps beyond a window's ends that a stretch can reach
# Events that are added to both sides of a ratio. A regression on both finds how far to trust the other repeats.
_FEW_EVENTS, _SOME_EVENTS = 0.1, 1.0


class Clues(NamedTuple):
    """`[clue, sample]` values for the first parameter of an output, and for each of the others."""

    of_location: Floats
    of_shape: Floats

    def joined(self, more: "Clues") -> "Clues":
        return Clues(*(np.concatenate(pair) for pair in zip(self, more, strict=True)))


@dataclass(frozen=True)
class Places:
    """Where samples lie in `[window, repeat, time]` arrays, and which rung of a ladder each one is."""

    windows: Integers
    repeats: Integers
    times: Integers
    rungs: Integers

    def of(self, values: Floats) -> Floats:
        return values[self.windows, self.repeats, self.times]

    def sums(self, values: Floats, stretches: tuple[tuple[int, int], ...]) -> Floats:
        """Return the sum of the values over each stretch of time about each sample, `[stretch, sample]`."""
        running = np.pad(values, ((0, 0), (0, 0), (_FARTHEST, _FARTHEST))).cumsum(axis=2, dtype=float)
        flat = np.ravel_multi_index((self.windows, self.repeats, self.times + _FARTHEST), running.shape)
        return np.array([running.take(flat - near) - running.take(flat - far - 1) for near, far in stretches])

    def means(self, values: Floats, stretches: tuple[tuple[int, int], ...]) -> Floats:
        return self.sums(values, stretches) / np.array([[far - near + 1] for near, far in stretches])


def own_clues(prediction: Prediction, places: Places, raw: Floats) -> Clues:
    """Return what needs no other repeat: the channel's own `[sample, parameter]` prediction, and the repeat's past."""
    constant = np.ones((1, len(raw)))
    varying = raw[:, np.ptp(raw, axis=0) > 0].T
    varying = varying - varying.mean(axis=1, keepdims=True)
    if prediction.are_counts:
        past = np.log1p(places.sums(prediction.values, _PAST))
    else:
        past = places.means(prediction.residuals, _SMOOTH_PAST)
        past = np.concatenate([past, places.means(prediction.values, _SMOOTH_PAST[:4])])
    of_location = [constant, varying, past]
    if places.rungs.any():
        of_location.append(np.array([places.rungs == each for each in np.unique(places.rungs)[1:]]))
    return Clues(np.concatenate(of_location), np.concatenate([constant, varying]))


def others_clues(prediction: Prediction, places: Places, others: Others) -> Clues:
    """Return what the other repeats did around each sample, beside what the channel expected of them."""
    if not prediction.are_counts:
        return _differences(prediction, places, others)
    ratios = _ratios(prediction, places, others)
    if prediction.is_ladder and prediction.raw.shape[3] > 1:
        return Clues(
            np.concatenate([ratios.of_location, _at_rungs(prediction, places, others)]), ratios.of_shape
        )
    return ratios


def _differences(prediction: Prediction, places: Places, others: Others) -> Clues:
    """Return the clues for a location. With them a linear response with normal noise is predicted in full."""
    missed, mean = others.mean(prediction.residuals), others.mean(prediction.values)
    move = places.of(mean - prediction.expected)
    of_location = [
        move[None],
        places.means(missed, ((0, 0), *_AHEAD, *_SMOOTH_PAST)),
        places.means(prediction.values - mean, _SMOOTH_PAST),
        places.means(mean, _AHEAD[:2]) - places.of(mean),
    ]
    of_shape = [np.tanh(move / spread_of(move)), np.log1p(np.abs(move))]
    if others.count > 1:  # the noise may be larger at some times of the stimulus than at others
        variances = (others.mean(np.square(prediction.residuals)) - np.square(missed)).clip(min=0)
        of_shape += list(np.log1p(places.means(variances, _AROUND[::2]) / (variances.mean() or 1)))
    return Clues(np.concatenate(of_location), np.array(of_shape))


def _ratios(prediction: Prediction, places: Places, others: Others) -> Clues:
    """Return the clues for the logarithm of a rate: the others' events, over those that were expected of them.

    What was expected allows for their own pasts, so a repeat that was refractory says nothing against a spike.
    """
    totals = others.total(prediction.values), others.total(prediction.expected)
    stretches = (*_AROUND, *_AHEAD[:3], *_PAST[:5])
    seen, expected = (places.sums(each, stretches).clip(min=0) for each in totals)
    near, past = np.s_[: len(_AROUND)], np.s_[-5:]
    # A cell that fires a set number of spikes is the likelier to fire, the further it lags behind the others.
    lead = (seen[past] / others.count - places.sums(prediction.values, _PAST[:5])).cumsum(axis=0)
    ratios = np.log((seen + _SOME_EVENTS) / (expected + _SOME_EVENTS))
    of_location = [
        ratios,
        np.log((seen[near] + _FEW_EVENTS) / (expected[near] + _FEW_EVENTS)),
        np.log(seen[near] + _SOME_EVENTS / 2),
        np.arcsinh(seen[:1] / others.count),
        np.arcsinh(lead),
    ]
    return Clues(np.concatenate(of_location), ratios[:1])


def _at_rungs(prediction: Prediction, places: Places, others: Others) -> Floats:
    """Return how the others that reached each sample's rung fared there, and how far above it they all ended."""
    counts = np.empty((4, len(places.rungs)))
    for rung in np.unique(places.rungs):
        own = places.rungs == rung
        chances = scipy.special.expit(prediction.raw[..., rung])
        has_reached, has_passed = prediction.values >= rung, prediction.values > rung
        parts = has_passed, has_reached & ~has_passed, has_reached * chances, has_reached * (1 - chances)
        counts[:, own] = [places.of(others.total(each.astype(np.float32)))[own] for each in parts]
    passed, stopped, to_pass, to_stop = np.log(counts.clip(min=0) + _SOME_EVENTS / 2)
    above = places.of(others.mean(prediction.values)) - places.rungs - 0.5
    return np.array([passed, stopped, to_pass, to_stop, above, np.tanh(above)])
