"""Fitting how a stimulus depends on its cues: the responses before it, and the covariates."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers, spread_of, standardised
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.laws.cues import Cues
from mlpws.models.laws.regressed import RegressedProcess
from mlpws.models.solvers.regression import Moments, lagged

_LAGS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)  # that are tried
_MOST_CUES = 256  # lags times columns
_MOST_OWN = 64  # past values of the stimulus itself
_SAMPLES_A_WEIGHT = 10  # at least
_MOST_VALUES = 12_000_000  # of a regression's rows in memory
_MOST_EARLY_STEPS = 64  # of a trial, that get weights of their own
_MOST_PICKS = 12  # cues that a network reads


def cues_for(train: Trials, delay: int | None, memory: int) -> Cues | None:
    """Return the cues of these trials, as far back as the measured `memory` and the data allow. None without any."""
    cues = Cues(1, delay if train.echo is not None else None, train.for_law is not None)
    if not (parts := cues.columns(train)):
        return None
    values = np.concatenate(parts, axis=2)
    affordable = min(_MOST_CUES, train.steps // _SAMPLES_A_WEIGHT) // values.shape[2]
    past = min(max(memory + 4, 16), train.warmup + 1 if train.warmup else train.length)
    lags = max(min(train.lead + past, affordable), 1)
    return replace(cues, lags=lags, mean=values.mean(axis=(0, 1)), std=spread_of(values, (0, 1)))


class Paths(NamedTuple):
    """A stimulus and its cues, with one step a frame."""

    values: Floats  # [trial, time, feature]
    cues: Floats  # [trial, time, lag, column]
    warmup: int


def fit_regressed(train: Paths, validation: Paths) -> RegressedProcess | None:
    """Fit a linear law with cues, whose lags are chosen by Akaike's criterion.

    Returns None unless the cues help, on the validation paths too.
    """
    mean, std = train.values.mean(axis=(0, 1)), train.values.std(axis=(0, 1))
    _, length, size = train.values.shape
    lags, columns = train.cues.shape[2:]
    reach = train.warmup or length // 2
    most = max(min(_MOST_OWN // size, reach, train.values[..., 0].size // (2 * _SAMPLES_A_WEIGHT * size)), 1)
    design, held_out = (_design(each, mean, np.where(std > 0, std, 1), most) for each in (train, validation))
    # Where there is no warm-up, a step that lacks some lags is still worth having.
    first = min(train.warmup or max(most, lags) // 4, length - 1)
    moments, held_moments = (Moments.of(each[:, first:]) for each in (design, held_out))

    def used(order: int, cue_lags: int) -> Integers:
        """Return the columns of the design that so many lags of the stimulus and of the cues read."""
        return np.r_[size : size * (order + 1), size * (most + 1) + np.arange(cue_lags * columns), -1]

    def criterion(option: tuple[int, int]) -> float:
        kept = used(*option)
        return moments.regression(size, kept).log_noise + 2 * size * len(kept) / moments.count

    def loss(option: tuple[int, int]) -> float:
        return moments.regression(size, used(*option)).loss(held_moments)

    orders, cue_lags = ({min(each, top) for each in _LAGS} for top in (most, lags))
    criteria = {option: criterion(option) for option in itertools.product(sorted(orders), sorted(cue_lags))}
    best = min(criteria, key=criteria.__getitem__)
    best_without_cues = min((each for each in criteria if not each[1]), key=criteria.__getitem__)
    if not std.all() or loss(best) >= loss(best_without_cues):
        return None

    kept, fits = used(*best), []
    for step in range(min(max(best) + 1, _MOST_EARLY_STEPS, length)):
        # Trials may begin at rest or in mid-flow, so their own first steps count beside all the others.
        present = kept[design[:, step, kept].any(axis=0)]
        prior = 3.0 * len(kept)  # in trials
        own = len(design) * Moments.of(design[:, [step]]).products
        pooled = replace(moments, products=(own + prior * moments.products) / (len(design) + prior))
        fits.append(pooled.regression(size, present))
    residuals, covariances = map(np.array, zip(*fits, moments.regression(size, kept), strict=True))
    weights = -residuals.mT * std[:, None]
    order = max(best[0], 1)
    return RegressedProcess(
        weights[..., size : size * (order + 1)] / np.tile(std, order),
        weights[..., used(0, best[1])],
        std[:, None] * np.linalg.cholesky(covariances),
        mean,
        std**2,
    )


def telling_cues(paths: Paths, noise: Floats) -> Integers:
    """Return the cues that foretell the innovations' mean or size in some nonlinear way, the strongest first."""
    count = 2 + _MOST_VALUES // (4 * paths.cues[0].size)
    first = min(paths.warmup, noise.shape[1] - 1)
    last = np.roll(paths.values, 1, axis=1)
    cues, own, last = (
        standardised(each[:count, first:].reshape(-1, each[0, 0].size)) for each in (paths.cues, noise, last)
    )
    signs = [cues.clip(-4, 4), standardised(np.abs(cues).clip(max=4))]
    signs += [
        signs[0] * np.roll(signs[0], 1, axis=1),
        standardised(np.sin(2 * cues)),
        standardised(np.cos(2 * cues)),
    ]
    targets = np.hstack([own.clip(-4, 4), standardised(np.abs(own).clip(max=4)), (own * last).clip(-4, 4)])
    sigmas = np.max(
        [np.abs(each.T @ targets) / np.sqrt(np.square(each).T @ np.square(targets) + 1) for each in signs],
        axis=(0, 2),
    )
    order = np.argsort(-sigmas)[:_MOST_PICKS]
    return order[sigmas[order] > POLICY.sigmas_among(len(sigmas) * targets.shape[1])]


def _design(paths: Paths, mean: Floats, std: Floats, order: int) -> Floats:
    """Return the `[trial, time, column]` rows of the regression: the value, the `order` before it, the cues, and 1."""
    count = 2 + _MOST_VALUES // (paths.cues[0].size + paths.values[0].size * order)
    parts = lagged((paths.values[:count] - mean) / std, order + 1, is_padded=True), paths.cues[:count]
    flat = [each.reshape(*each.shape[:2], -1) for each in parts]
    return np.concatenate([*flat, np.ones_like(flat[0][..., :1])], axis=2)
