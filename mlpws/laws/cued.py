"""Fitting how a stimulus depends on its cues: the responses before it, and the covariates."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.stats
from numpy.lib.stride_tricks import sliding_window_view

from mlpws.arrays import Floats, Integers, gram
from mlpws.inputs.cues import Cues
from mlpws.inputs.regressed import RegressedProcess
from mlpws.trials import Trials

_LAGS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_MOST_CUES, _MOST_OWN, _SAMPLES_A_WEIGHT, _MOST_VALUES = 256, 64, 10, 12_000_000
_MOST_EARLY_STEPS = 64
_MOST_PICKS, _CHANCE = 12, 0.01


def cues_for(train: Trials, delay: int | None, memory: int) -> Cues | None:
    """As far back as the measured `memory` and the data allow. None if there is nothing to tell."""
    cues = Cues(1, delay if train.echo is not None else None, train.z is not None)
    if not (parts := cues.columns(train)):
        return None
    values = np.concatenate(parts, axis=2)
    affordable = min(_MOST_CUES, train.steps // _SAMPLES_A_WEIGHT) // values.shape[2]
    lags = max(min(max(memory + 4, 16), train.warmup + 1 if train.warmup else train.length, affordable), 1)
    std = values.std(axis=(0, 1))
    return replace(cues, lags=lags, mean=values.mean(axis=(0, 1)), std=np.where(std > 0, std, 1))


class Paths(NamedTuple):
    """With one step a frame."""

    values: Floats  # [trial, time, feature]
    cues: Floats  # [trial, time, lag, column]
    warmup: int


def fit_regressed(train: Paths, validation: Paths) -> RegressedProcess | None:
    """The lags are chosen by Akaike's criterion. None unless cues help, on the validation paths too."""
    mean, std = train.values.mean(axis=(0, 1)), train.values.std(axis=(0, 1))
    (_, length, size), (lags, columns) = train.values.shape, train.cues.shape[2:]
    reach = train.warmup or length // 2
    most = max(min(_MOST_OWN // size, reach, train.values[..., 0].size // (2 * _SAMPLES_A_WEIGHT * size)), 1)
    design, held_out = (_design(each, mean, np.where(std > 0, std, 1), most) for each in (train, validation))
    # Where there is no warm-up, a step that lacks some lags is still worth having.
    first = min(train.warmup or max(most, lags) // 4, length - 1)
    rows, other = (each[:, first:].reshape(-1, each.shape[2]) for each in (design, held_out))
    moments, held_moments = gram(rows) / len(rows), gram(other) / len(other)

    def used(order: int, cue_lags: int) -> Integers:
        return np.r_[size : size * (order + 1), size * (most + 1) + np.arange(cue_lags * columns), -1]

    def criterion(option: tuple[int, int]) -> float:
        kept = used(*option)
        return float(np.linalg.slogdet(_solved(moments, kept, size)[1])[1] + 2 * size * len(kept) / len(rows))

    def loss(option: tuple[int, int]) -> float:
        residual, covariance = _solved(moments, used(*option), size)
        errors = residual.T @ held_moments @ residual
        return float(np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.solve(covariance, errors)))

    orders, cue_lags = ({min(each, top) for each in _LAGS} for top in (most, lags))
    criteria = {option: criterion(option) for option in itertools.product(sorted(orders), sorted(cue_lags))}
    best = min(criteria, key=criteria.__getitem__)
    if not std.all() or loss(best) >= loss(
        min((each for each in criteria if not each[1]), key=criteria.__getitem__)
    ):
        return None

    kept, fits = used(*best), []
    for step in range(min(max(best) + 1, _MOST_EARLY_STEPS, length)):
        # Trials may begin at rest or in mid-flow, so their own first steps count beside all the others.
        present, prior = kept[design[:, step, kept].any(axis=0)], 3.0 * len(kept)
        fits.append(_solved((gram(design[:, step]) + prior * moments) / (len(design) + prior), present, size))
    residuals, covariances = map(np.array, zip(*fits, _solved(moments, kept, size), strict=True))
    weights, order = -residuals.mT * std[:, None], max(best[0], 1)
    return RegressedProcess(
        weights[..., size : size * (order + 1)] / np.tile(std, order),
        weights[..., used(0, best[1])],
        std[:, None] * np.linalg.cholesky(covariances),
        mean,
        std**2,
    )


def telling_cues(paths: Paths, noise: Floats) -> Integers:
    """Those that foretell the innovations' mean or size in some nonlinear way, the strongest first."""
    count, first = 2 + _MOST_VALUES // (4 * paths.cues[0].size), min(paths.warmup, noise.shape[1] - 1)
    last = np.roll(paths.values, 1, axis=1)
    cues, own, last = (
        _standard(each[:count, first:].reshape(-1, each[0, 0].size)) for each in (paths.cues, noise, last)
    )
    signs = [cues.clip(-4, 4), _standard(np.abs(cues).clip(max=4))]
    signs.append(signs[0] * np.roll(signs[0], 1, axis=1))
    targets = np.hstack([own.clip(-4, 4), _standard(np.abs(own).clip(max=4)), (own * last).clip(-4, 4)])
    sigmas = np.max(
        [np.abs(each.T @ targets) / np.sqrt(np.square(each).T @ np.square(targets) + 1) for each in signs],
        axis=(0, 2),
    )
    order = np.argsort(-sigmas)[:_MOST_PICKS]
    return order[sigmas[order] > scipy.stats.norm.isf(_CHANCE / (6 * len(sigmas) * targets.shape[1]))]


def _design(paths: Paths, mean: Floats, std: Floats, order: int) -> Floats:
    """`[trial, time, column]`: the value, the `order` before it, the cues, and a constant."""
    count = 2 + _MOST_VALUES // (paths.cues[0].size + paths.values[0].size * order)
    values = np.pad((paths.values[:count] - mean) / std, ((0, 0), (order, 0), (0, 0)))
    parts = sliding_window_view(values, order + 1, axis=1)[..., ::-1].swapaxes(2, 3), paths.cues[:count]
    flat = [each.reshape(*each.shape[:2], -1) for each in parts]
    return np.concatenate([*flat, np.ones_like(flat[0][..., :1])], axis=2)


def _solved(moments: Floats, kept: Integers, size: int) -> tuple[Floats, Floats]:
    """The map from a row of the design to its residual, and the residual's covariance."""
    residual = np.eye(len(moments), size)
    residual[kept] = -np.linalg.solve(
        moments[np.ix_(kept, kept)] + 1e-10 * np.eye(len(kept)), moments[kept, :size]
    )
    return residual, residual.T @ moments @ residual + 1e-12 * np.eye(size)


def _standard(rows: Floats) -> Floats:
    std = rows.std(axis=0)
    return (rows - rows.mean(axis=0)) / np.where(std > 0, std, 1)
