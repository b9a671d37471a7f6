"""The absolute test of a law: are its innovations independent and standard normal?

A race says only that no rival did better. Here simple corrections are fitted to the innovations, and what they gain
beyond chance is about what a better law would gain, in nats a step. It is a limit on how far the estimate can be too
high through these faults, though a channel that does not read the faulty detail is not misled by it.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers, leaky_past, mean_ranks, standardised
from mlpws.core.policy import POLICY

_EDGES = np.array([-2.5, -1.7, -1.1, -0.6, -0.2, 0.2, 0.6, 1.1, 1.7, 2.5])  # of the bins for one innovation
_JOINT_BINS = 6  # along each side of the table of two features
_NEIGHBOURS = 7  # other features whose last values may foretell one
_LAGS = (1, 2, 3, 4, 8)  # of the innovations that may foretell the next
_TIMES = (4, 32)  # steps over which their recent sizes are averaged


class Gain(NamedTuple):
    """What some corrections gain. By chance, twice the nats follow a chi-squared law with a degree for each weight."""

    nats: float
    weights: int
    steps: int

    @classmethod
    def pooled(cls, gains: "Sequence[Gain]") -> "Gain":
        """Add up the gains on separate data."""
        return cls(*map(sum, zip(*gains, strict=True)))

    @property
    def beyond_chance(self) -> float:
        """The gain beyond chance in nats a step, or zero unless it is significant as one of the three faults."""
        is_sure = self.weights and 2 * self.nats > scipy.special.chdtri(self.weights, POLICY.significance / 3)
        return (self.nats - self.weights / 2) / self.steps if is_sure else 0.0


class Misfit(NamedTuple):
    """What corrections of three kinds of fault gain."""

    shape: Gain  # of each feature's distribution
    joint: Gain  # between the features of one step
    serial: Gain  # from the past and from any cues, in the innovations' means and sizes

    @classmethod
    def pooled(cls, misfits: "Sequence[Misfit]") -> "Misfit":
        return cls(*map(Gain.pooled, zip(*misfits, strict=True)))

    @property
    def nats(self) -> float:
        """All that they gain beyond chance, in nats a step."""
        return sum(each.beyond_chance for each in self)


def misfit_of(noise: Floats, paths: Floats, cues: Floats | None = None) -> Misfit:
    """Test a law by the `[trial, time, feature]` innovations of these paths, and a few `cues` that it reads."""
    flat = noise.reshape(-1, noise.shape[2])
    counts = np.stack(
        [np.bincount(each, minlength=len(_EDGES) + 1) for each in np.searchsorted(_EDGES, flat.T)]
    )
    expected = len(flat) * np.diff(scipy.special.ndtr(_EDGES), prepend=0, append=1)
    shape = Gain(float(scipy.special.xlogy(counts, counts / expected).sum()), counts[:, 1:].size, len(flat))
    # In normal scores, a fault of shape does not count again, and no outlier decides anything.
    signs = normal_scores(noise)
    sizes = normal_scores(np.abs(signs))
    return Misfit(
        shape,
        _joint(*(each.reshape(flat.shape) for each in (signs, sizes))),
        _serial(signs, sizes, paths, cues),
    )


def normal_scores(values: Floats) -> Floats:
    """Replace each feature's values by the standard normal ones of the same ranks."""
    ranks = mean_ranks(values.reshape(-1, values.shape[2]))
    return standardised(scipy.special.ndtri(ranks / (len(ranks) + 1))).reshape(values.shape)


def _joint(signs: Floats, sizes: Floats) -> Gain:
    """Test the features of one step by their correlations, or by a table of each with the next if that shows more."""
    count, features = signs.shape
    both = np.hstack([signs, sizes])
    correlations = both.T @ both / count
    is_other = np.tile(~np.eye(features, dtype=bool), (2, 2))
    correlations += 1e-6 * np.eye(2 * features)
    nats = count * (np.linalg.slogdet(correlations * ~is_other)[1] - np.linalg.slogdet(correlations)[1]) / 2
    # Bartlett's correction. With too few steps for so many features, only the tables can tell.
    nats = nats * (1 - 2 * features / 3 / count) if count > 8 * features else 0.0
    bins = np.searchsorted(scipy.special.ndtri(np.arange(1, _JOINT_BINS) / _JOINT_BINS), signs.T)
    tables = sum(_dependence(one, other) for one, other in pairwise(bins))
    options = (
        Gain(float(nats), int(is_other.sum()) // 2, count),
        Gain(tables, (features - 1) * (_JOINT_BINS - 1) ** 2, count),
    )
    return max(options, key=lambda each: each.beyond_chance)


def _dependence(one: Integers, other: Integers) -> float:
    """Return the nats by which the table of two features' bins beats their independence."""
    table = np.bincount(one * _JOINT_BINS + other, minlength=_JOINT_BINS**2).reshape(_JOINT_BINS, -1)
    apart = np.outer(table.sum(axis=1), table.sum(axis=0)).clip(min=1) / len(one)
    return float(scipy.special.xlogy(table, table / apart).sum())


def _serial(signs: Floats, sizes: Floats, paths: Floats, cues: Floats | None) -> Gain:
    """Test whether a regression on the past and on the cues foretells the innovations' signs and sizes."""
    values = normal_scores(paths)
    _, length, features = signs.shape
    nats, weights = 0.0, 0

    def earlier(signal: Floats, lag: int) -> Floats:
        return np.pad(signal, ((0, 0), (lag, 0)))[:, :length]

    def recent(signal: Floats) -> list[Floats]:
        return [earlier(signal, 1), *(leaky_past(signal, each) for each in _TIMES)]

    shared = recent(sizes.mean(axis=2)) if features > 1 else []
    for cue in () if cues is None else np.moveaxis(normal_scores(cues), 2, 0):
        shared += [np.maximum(cue, knot) for knot in (-np.inf, *_EDGES)]
    for feature in range(features):
        sign, size, value = (each[..., feature] for each in (signs, sizes, values))
        known = [*shared, *recent(size), *(earlier(sign, lag) for lag in _LAGS)]
        known += [
            earlier(each, lag)
            for each in (value, np.abs(value), value * earlier(value, 1))
            for lag in _LAGS[:2]
        ]
        for other in (feature + np.arange(1, min(features, _NEIGHBOURS + 1))) % features:
            known += [earlier(values[..., other], 1), earlier(np.abs(values[..., other]), 1)]
        design = standardised(np.reshape(known, (len(known), -1)).T)
        if len(design) > 4 * len(known):
            pulls = design.T @ np.column_stack([sign.ravel(), size.ravel()])
            fitted, _, rank, _ = np.linalg.lstsq(design.T @ design, pulls, rcond=1e-9)
            shares = ((fitted * pulls).sum(axis=0) / len(design)).clip(max=0.999)
            nats -= 0.5 * (len(design) - rank / 2) * float(np.log1p(-shares).sum())
            weights += 2 * int(rank)
    return Gain(nats, weights, signs[..., 0].size)
