"""How sensitive a channel is to each pattern in the recent stimulus.

That is its Fisher information: the mean of g gᵀ, where g is the slope of ln Q(x_t | s, x_1:t-1) in the last values
of s. It is kept as a **root**, whose rows are filters. The variance of a row's output is its ratio of signal to noise.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats, spread_of
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.channels.view import View
from mlpws.models.outputs.kinds import FEW_LEVELS
from mlpws.problems.series.encoding.folds import Fold
from mlpws.problems.series.encoding.probing import Probe, reach_of, to_next_level

_LARGEST_NUDGE = 0.05  # standard deviations of a feature
_MOST_ROWS = 32  # of a root
_MOST_SLOPES = 20_000_000  # that are held at once
_RARE = 1e-3  # the share of the steps whose slopes are cut down, so that no outlier makes a filter of its own
_MOST_OVERRUN = 8  # times its work, that a brief reading may take for one trial
_SURVEY_SHARE = 0.1  # of the work, that goes into finding the reach


def fisher_roots(
    folds: Sequence[Fold], work: float, is_brief: bool, rng: np.random.Generator
) -> list[Floats]:
    """Return each fold's `[row, lag, feature]` root, for the stimulus as its channel views it.

    `work` is the number of steps that the smallest channel would get to score in each fold.
    """
    probes, surveys = zip(
        *(_probe(fold, _SURVEY_SHARE * work / fold.step_cost, rng) for fold in folds), strict=True
    )
    roots: list[Floats] = []
    for fold, probe, survey in zip(folds, probes, surveys, strict=True):
        reach, features = reach_of(survey), fold.seen.s.shape[2]
        if is_brief and reach * fold.seen.s[0].size * fold.step_cost > _MOST_OVERRUN * work:
            raise MlpwsError(f"That takes a while for so large a model; use {Option('task', 'explain')}.")
        probe = probe.within(min(work / fold.step_cost, _MOST_SLOPES) / (reach * features))
        slopes = np.stack([_slopes(probe, feature, reach) for feature in range(features)], axis=2)
        spread = spread_of(fold.seen.s, (0, 1))
        root = _root_of((slopes * spread).reshape(len(slopes), -1), rng)
        roots.append(root.reshape(-1, reach, features) / spread)
    return roots


def in_recorded_features(root: Floats, fold: Fold) -> Floats:
    """Take filters of the viewed stimulus back to the recorded one. A warp counts with its mean slope."""
    view, recorded = fold.view, fold.probed.for_channel.s
    if not view.of_stimulus:
        return root
    warped = View(feature_warp=view.feature_warp).stimulus(recorded)
    projection = np.eye(recorded.shape[2]) if view.projection is None else view.projection
    slopes = _mean_slopes(recorded, warped)[:, None] * projection
    slopes *= _mean_slopes(warped @ projection, fold.seen.for_channel.s)
    return np.asarray(root @ slopes[: fold.probed.s.shape[2], : root.shape[2]].T)


def outputs_of(filters: Floats, s: Floats) -> Floats:
    """Return the `[trial, time, filter]` outputs of `[filter, lag, feature]` filters.

    The stimulus is taken about its mean. The first steps, which have too short a past, are left out if there is room.
    """
    s = s - s.mean(axis=(0, 1))
    steps = s.shape[1]
    outputs = np.zeros((*s.shape[:2], len(filters)))
    for lag in range(min(filters.shape[1], steps)):
        outputs[:, lag:] += s[:, : steps - lag] @ filters[:, lag].T
    return outputs[:, min(filters.shape[1] - 1, steps // 2) :]


def _probe(fold: Fold, steps: float, rng: np.random.Generator) -> tuple[Probe, Floats]:
    """Choose the nudges of the stimulus, and survey their effect. Random signs keep distant teeth from adding up."""
    s = fold.seen.s
    nudges = _LARGEST_NUDGE * spread_of(s, (0, 1)) * rng.choice([-1.0, 1.0], s.shape)
    probe = Probe(fold.score, fold.seen, "s", nudges)
    if fold.is_learned or any(len(np.unique(each)) > FEW_LEVELS for each in s.T):
        return probe.gentle(steps)
    # A user's channel may know only the levels of a stimulus, and ignore or refuse whatever lies between them.
    with suppress(LookupError, ValueError):
        small, survey = probe.gentle(steps)
        halved = replace(small, nudges=small.nudges / 2).survey(steps)
        if halved.sum() < survey.sum() / 2:
            return small, survey
    upward, downward = to_next_level(s), -to_next_level(-s)
    goes_up = (downward == 0) | ((upward != 0) & (nudges > 0))
    probe = replace(probe, nudges=np.where(goes_up, upward, downward))
    return probe, probe.survey(steps)


def _slopes(probe: Probe, feature: int, reach: int) -> Floats:
    changes, nudges, _ = probe.by_lag(feature, reach)
    is_known = np.isfinite(changes) & (nudges != 0)
    return np.asarray(np.divide(changes, nudges, out=np.zeros(changes.shape), where=is_known), np.float32)


def _root_of(slopes: Floats, rng: np.random.Generator) -> Floats:
    """Return the leading rows of a root of the mean product of `[sample, weight]` slopes."""
    sizes = np.linalg.norm(slopes, axis=1)
    if not sizes.any():
        return np.zeros((1, slopes.shape[1]))
    limit = np.quantile(sizes[sizes > 0], 1 - _RARE, method="lower")
    slopes = slopes * (limit / np.maximum(sizes, limit))[:, None] / np.sqrt(len(slopes))
    # A few rounds of the power method find the leading directions, however many weights there are.
    basis = rng.standard_normal((slopes.shape[1], min(_MOST_ROWS, slopes.shape[1])))
    for _ in range(3):
        basis = np.linalg.qr(slopes.T @ (slopes @ basis))[0]
    reduced = slopes @ basis
    variances, axes = np.linalg.eigh(reduced.T @ reduced)
    return np.asarray((basis @ axes * np.sqrt(variances.clip(min=0))).T)


def _mean_slopes(values: Floats, images: Floats) -> Floats:
    """Return for each feature the slope of the straight line that best gives its images from its values."""
    centred = values - values.mean(axis=(0, 1))
    return np.asarray((centred * images).mean(axis=(0, 1)) / spread_of(values, (0, 1)) ** 2)
