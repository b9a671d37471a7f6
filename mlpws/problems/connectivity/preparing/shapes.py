"""The shapes of a signal: a few functions of its value, of which its effect on others is taken to be a sum."""

from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats, mean_ranks, spread_indices, standardised
from mlpws.models.solvers.regression import Moments
from mlpws.problems.connectivity.preparing.clocks import Clock, wave_of
from mlpws.problems.connectivity.preparing.timeline import Timeline

Kind = Literal["binary", "counts", "levels", "continuous"]

_MOST_SAMPLES = 20_000  # on which a signal's scale and its autoregression are chosen
_LARGEST_MEAN_COUNT = 10  # larger counts are as good as continuous
_LEAST_FANO = 0.7  # the variance over the mean, below which whole numbers are too regular to be counts
_LARGEST_TIE = 0.05  # the share of a continuous signal that may have one and the same value
# Standard deviations, with less of which left a signal is nothing but its clock and the errors of that fit.
_LEFT_OF_CLOCK = 1e-4
_LONGEST_ORDER = 32
# How far below the lowest value a logarithm starts, as a share of the way from there to the median.
_LOG_OFFSETS = 0.03, 0.3
_WARP_GAIN = 0.02  # nats a step; sums of effects are more often right on the scale that was recorded


class Shape(IntEnum):
    """All shapes have a mean of 0 and a variance of 1. Those of the rank are bounded, so outliers do them no harm."""

    VALUE = 0
    INNOVATION = 1  # what the signal's own past did not foretell
    SURPRISE = 2  # the rank of the innovation's size
    RISE = 3  # half a cosine of the rank
    DIP = 4  # a whole one
    WIGGLE = 5  # one and a half
    DOUBLE_DIP = 6


class Shaped(NamedTuple):
    """A signal in the form in which the models read it."""

    shapes: (
        Floats  # [shape, sample]; zero where the signal is missing, and for shapes that its few levels lack
    )
    order: int  # the lags that its autoregression needs


def kind_of(values: Floats) -> Kind:
    """Tell what kind of values a signal has."""
    known = values[np.isfinite(values)] if values.dtype.kind == "f" else values
    lowest, highest = known.min(), known.max()
    if ((known == lowest) | (known == highest)).all():
        return "binary"
    is_whole = lowest >= 0 and (known.dtype.kind != "f" or (known == known.round()).all())
    if is_whole and _LEAST_FANO * known.mean() < known.var() and known.mean() < _LARGEST_MEAN_COUNT:
        return "counts"
    some = known[spread_indices(len(known), _MOST_SAMPLES)]
    has_ties = np.unique(some, return_counts=True)[1].max() > max(_LARGEST_TIE * len(some), 2)
    return "levels" if has_ties else "continuous"


def shaped(values: Floats, kind: Kind, clock: Clock | None, has_waves: bool, timeline: Timeline) -> Shaped:
    """Return the shapes of a signal, with nothing of its clock or of the trials' wave left in them."""
    is_known = np.isfinite(values)
    samples = np.flatnonzero(is_known)
    bends = None if clock is None else clock.bends_at(samples)

    def timeless(rows: Floats) -> Floats:
        """Return `[row, known sample]` values as standardised `[row, sample]` ones, less all that is fixed in time."""
        rows = rows - rows.mean(axis=1, keepdims=True)
        if bends is not None:
            centred = bends - bends.mean(axis=1, keepdims=True)
            rows = rows - np.linalg.lstsq(centred @ centred.T, centred @ rows.T, rcond=1e-9)[0].T @ centred
        whole = np.full((len(rows), len(values)), np.nan)
        whole[:, samples] = rows
        if has_waves:
            whole -= [wave_of(row, timeline) for row in whole]
        spreads = np.nanstd(whole, axis=1, keepdims=True)
        return np.nan_to_num(whole / np.where(spreads > _LEFT_OF_CLOCK, spreads, np.inf))

    known = standardised(values[samples].astype(float))
    value = timeless(known[None])[0]
    if not value.any():
        return Shaped(np.zeros((len(Shape), len(values)), np.float32), 1)
    if kind == "continuous":
        known = standardised(_on_best_scale(value, is_known, timeline)[samples])
        value = timeless(known[None])[0]
    innovation, order = _innovations(value, is_known, timeline)
    surprise = _cosines(np.abs(innovation[samples]), 1)
    if kind == "binary":  # whose innovation is large just where it has its rarer value
        surprise *= 0
    ranked = timeless(np.vstack([surprise, _cosines(known, 4)]))
    return Shaped(np.vstack([value, innovation, ranked]).astype(np.float32), order)


def _cosines(values: Floats, count: int) -> Floats:
    """Return `[cosine, sample]` orthogonal functions of the rank. A signal of few levels has zeros for the last."""
    angles = np.pi * (mean_ranks(values[:, None])[:, 0] - 0.5) / len(values)
    rows = np.zeros((count, len(values)))
    for number in range(count):
        row = -np.cos((number + 1) * angles)
        row -= row.mean()
        row -= (rows @ row / len(row)) @ rows
        if row.std() > 1e-6:
            rows[number] = row / row.std()
    return rows


def _pasts(value: Floats, is_known: Flags, timeline: Timeline) -> Floats:
    """Return `[sample, lag]`: some values whose segments have begun long enough ago, each before those it followed."""
    lags = min(_LONGEST_ORDER, timeline.warmup)
    usable = np.flatnonzero(is_known & (timeline.ages >= lags))
    return value[usable[spread_indices(len(usable), _MOST_SAMPLES), None] - np.arange(lags + 1)]


def _innovations(value: Floats, is_known: Flags, timeline: Timeline) -> tuple[Floats, int]:
    """Return the standardised errors of an autoregression, and its order by the Bayesian information criterion."""
    moments = Moments.of(_pasts(value, is_known, timeline)[None])
    gains = moments.count * moments.nested_gains(1, np.roll(np.arange(len(moments.mean)), -1))
    order = int((gains - np.log(moments.count) / 2).cumsum().argmax()) + 1
    weights = moments.regression(1, np.arange(1, order + 1)).residual[: order + 1, 0]
    errors = np.convolve(timeline.laid_out(value), weights)[timeline.places]
    errors *= is_known & np.roll(is_known, 1) & (timeline.ages > 0)
    return errors / (errors.std() or 1), order


def _on_best_scale(value: Floats, is_known: Flags, timeline: Timeline) -> Floats:
    """Return the signal, or else a logarithm of it that draws in long tails, if its own past predicts that better."""
    lowest, low, median, high = np.quantile(value[is_known], [0, 0.25, 0.5, 0.75])
    if not lowest < low < high:
        return value
    zeros = lowest - np.array(_LOG_OFFSETS) * (median - lowest)

    def warped(values: Floats) -> list[tuple[Floats, Floats]]:
        """Return the values on each scale, with the slopes of that scale there."""
        both_ways = np.arcsinh((values - median) / (high - low)), 1 / np.hypot(values - median, high - low)
        return [both_ways, *((np.log(values - zero), 1 / (values - zero)) for zero in zeros)]

    pasts = _pasts(value, is_known, timeline)[:, :4]
    pasts = pasts[spread_indices(len(pasts), _MOST_SAMPLES // 4)]
    scores = [_predictability(each) + np.log(slopes[:, 0]).mean() for each, slopes in warped(pasts)]
    if max(scores) < _predictability(pasts) + _WARP_GAIN:
        return value
    return warped(value)[int(np.argmax(scores))][0]


def _predictability(pasts: Floats) -> float:
    """Return the mean log likelihood of the first column given the others, with noise that may have heavy tails."""
    design = np.column_stack([np.ones(len(pasts)), pasts[:, 1:], _cosines(pasts[:, 1], 4).T])
    weights = np.linalg.lstsq(design.T @ design, design.T @ pasts[:, 0])[0]
    squares = np.square(pasts[:, 0] - design @ weights) + 1e-12
    degrees = np.array([[1.5], [3], [6], [100]])
    scales = np.full(degrees.shape, np.median(squares))
    for _ in range(6):  # steps of the EM algorithm for Student's t distribution
        weights = (degrees + 1) / (degrees + squares / scales)
        scales = (weights * squares).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    tails = (degrees + 1) / 2 * np.log1p(squares / scales / degrees).mean(axis=1, keepdims=True)
    return float((-scipy.special.betaln(degrees / 2, 0.5) - np.log(degrees * scales) / 2 - tails).max())
