"""The filters that carry the information, and the nonlinearity that follows each.

They are the patterns along which the channel is most sensitive, in proportion to how much the stimulus varies along
them: the eigenvectors of its Fisher information times the stimulus's covariance. Their outputs are uncorrelated.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.optimize
import scipy.special

from mlpws.core.arrays import Floats, Integers, spread_indices, spread_of, standardised
from mlpws.core.encoding import Filters, Nonlinearity
from mlpws.core.means import mean_and_stderr
from mlpws.core.policy import POLICY
from mlpws.problems.series.encoding.folds import Fold, over_folds
from mlpws.problems.series.encoding.sensitivity import in_recorded_features, outputs_of

_MOST_FILTERS = 8
_LEAST_SHARE = 0.02  # of the sensitivity, below which a filter is not shown
_LEAST_AGREEMENT = 0.5  # the share of a filter's variance that the filters of most folds have to explain
# Of a filter's output, at the ends of its bins. They are evenly spaced for a normal output, so that its tails show.
_QUANTILES = scipy.special.ndtr(np.linspace(-2.5, 2.5, 14))
_COVARIANCE_STEPS = 10_000  # from which the stimulus's covariance over the lags is taken
_RIDGES = np.geomspace(1e-8, 0.1, 29)  # in units of the stimulus's variance


def filters_of(folds: Sequence[Fold], roots: Sequence[Floats], training_steps: int) -> Filters:
    """Pool the folds' roots into the filters that they agree on, in the recorded stimulus and its time."""
    s = folds[0].probed.s
    first = min(fold.timing.shift for fold in folds)
    # Under a smooth stimulus, a channel can do without the first lags of its true filter, and so begins too late.
    first -= min(max(first, 0), max(folds[0].timing.persistence - 1, 0), s.shape[1] // 4)
    end = max(fold.timing.shift + root.shape[1] for fold, root in zip(folds, roots, strict=True))
    own = []
    for fold, root in zip(folds, roots, strict=True):
        before = fold.timing.shift - first
        padding = (0, 0), (before, end - first - before - root.shape[1]), (0, 0)
        filters, sizes = _principal(np.pad(in_recorded_features(root, fold), padding), s)
        own.append((filters[:_MOST_FILTERS], sizes[:_MOST_FILTERS], _shares(sizes)[:_MOST_FILTERS]))

    count = int(np.median([(shares >= _LEAST_SHARE).sum() for *_, shares in own]))
    versions, sizes, shares = _matched(own, count, s)
    if len(sizes) and folds[0].is_learned:
        versions = _without_unvisited(versions, s, training_steps * sizes)
    weights, stderrs = over_folds(versions)
    lengths = np.linalg.norm(weights, axis=(1, 2), keepdims=True)
    # The lags begin at the present, however late the response begins.
    padding = (0, 0), (max(first, 0), 0), (0, 0)
    weights, stderrs = (np.pad(each / lengths, padding) for each in (weights, stderrs))
    if len(folds) == 1:
        stderrs[:] = np.nan
    return Filters(np.arange(min(first, 0), end), weights, stderrs, shares)


def with_nonlinearity(filters: Filters, folds: Sequence[Fold]) -> tuple[Filters, Nonlinearity]:
    """Average the held-out response in bins of each filter's output, and turn the filter so that it rises."""
    parts = [_beside_response(filters, fold) for fold in folds]
    drives, x, groups = (np.concatenate(each) for each in zip(*parts, strict=True))
    drives = standardised(drives)
    correlations = drives.T @ standardised(x)
    signs = np.where((correlations * np.abs(correlations)).sum(axis=1) < 0, -1, 1)

    centres = np.full((len(signs), len(_QUANTILES) + 1), np.nan)
    means, stderrs = np.full((2, *centres.shape, x.shape[1]), np.nan)
    for index, drive in enumerate((drives * signs).T):
        bins = np.searchsorted(np.quantile(drive, _QUANTILES), drive)
        for each in np.unique(bins):
            rows = bins == each
            if len(np.unique(groups[rows])) > 1:
                centres[index, each] = drive[rows].mean()
                means[index, each], stderrs[index, each] = mean_and_stderr(
                    x[rows].astype(float), groups[rows]
                )
    turned = replace(filters, weights=filters.weights * signs[:, None, None])
    return turned, Nonlinearity(centres, means, stderrs)


def _beside_response(filters: Filters, fold: Fold) -> tuple[Floats, Floats, Integers]:
    """Return the filters' outputs, the response and the group at each held-out step."""
    trials = fold.held_out
    first = filters.lags[filters.weights.any(axis=(0, 2))].min(initial=fold.timing.shift)
    outputs = outputs_of(filters.weights[:, filters.lags >= first], trials.s)
    # The trials are shifted, so a filter that begins before the shift belongs to an earlier response.
    x = trials.x[:, : trials.x.shape[1] - (fold.timing.shift - first)]
    steps = min(outputs.shape[1], x.shape[1])
    outputs, x = (each[:, -steps:].reshape(len(trials) * steps, each.shape[2]) for each in (outputs, x))
    return outputs, x, trials.groups.repeat(steps)


def _principal(rows: Floats, s: Floats) -> tuple[Floats, Floats]:
    """Mix a root's rows into filters whose outputs are uncorrelated and of unit variance.

    Returns them with the variances that they had before, the largest first.
    """
    sizes, axes = np.linalg.eigh(_covariances(rows, rows, s))
    sizes, axes = sizes[::-1].clip(min=1e-300), axes[:, ::-1]
    is_real = sizes > max(1e-9 * sizes[0], 1e-300)
    return np.tensordot((axes[:, is_real] / np.sqrt(sizes[is_real])).T, rows, 1), sizes[is_real]


def _shares(sizes: Floats) -> Floats:
    return sizes / sizes.sum() if len(sizes) else sizes


def _covariances(filters: Floats, others: Floats, s: Floats) -> Floats:
    """Return the covariances between the outputs of two sets of filters."""
    outputs = outputs_of(filters, s)
    theirs = outputs if others is filters else outputs_of(others, s)
    return np.asarray(np.tensordot(outputs, theirs, ((0, 1), (0, 1))) / (outputs.shape[0] * outputs.shape[1]))


def _matched(
    own: Sequence[tuple[Floats, Floats, Floats]], count: int, s: Floats
) -> tuple[Floats, Floats, Floats]:
    """Pair each fold's filters with the first `count` of all folds together, and drop those that the folds dispute.

    Returns the `[fold, filter, lag, feature]` versions, which are NaN where a fold has none, and each filter's mean
    size and share.
    """
    shape = own[0][0].shape[1:]
    if not count:
        return np.zeros((len(own), 0, *shape)), np.zeros(0), np.zeros(0)
    pooled, _ = _principal(
        np.concatenate([each * np.sqrt(shares)[:, None, None] for each, _, shares in own]), s
    )
    pooled = pooled[:count]
    versions = np.full((len(own), count, *shape), np.nan)
    sizes, shares, agreements = np.zeros((3, len(own), count))
    for fold, (filters, own_sizes, own_shares) in enumerate(own):
        cosines = _covariances(pooled, filters[own_shares >= _LEAST_SHARE / 4], s)
        agreements[fold] = np.square(cosines).sum(axis=1)
        for index, match in zip(*scipy.optimize.linear_sum_assignment(-np.square(cosines)), strict=True):
            sizes[fold, index], shares[fold, index] = own_sizes[match], own_shares[match]
            versions[fold, index] = np.sign(cosines[index, match]) * filters[match]
    order = np.argsort(-shares.mean(axis=0))
    kept = order[np.median(agreements, axis=0)[order] >= _LEAST_AGREEMENT]
    return versions[:, kept], sizes.mean(axis=0)[kept], shares.mean(axis=0)[kept]


def _without_unvisited(versions: Floats, s: Floats, evidences: Floats) -> Floats:
    """Fade the parts of each filter along which the stimulus hardly varies, since the data cannot tell those.

    The ridge is the largest that changes the filter's output by less than the error of its fit. As a share of the
    output's variance, that error is the number of weights over the `evidences`: its size times the training steps.
    """
    lags, features = versions.shape[2:]
    spread, standard = spread_of(s, (0, 1)), standardised(s, (0, 1))
    # The covariance is taken to be one over time times one over the features, which serves a movie of any size.
    series = np.moveaxis(standard, 2, 1).reshape(-1, s.shape[1])
    series = series[spread_indices(len(series), 1 + _COVARIANCE_STEPS // s.shape[1])]
    series = np.pad(series, ((0, 0), (max(lags - s.shape[1], 0), 0)))
    windows = np.lib.stride_tricks.sliding_window_view(series, lags, axis=1)[..., ::-1].reshape(-1, lags)
    flat = standard.reshape(-1, features)
    by_lag, lag_axes = np.linalg.eigh(windows.T @ windows / len(windows))
    by_feature, feature_axes = np.linalg.eigh(flat.T @ flat / len(flat))
    variances = np.outer(by_lag, by_feature).clip(min=0)

    parts = lag_axes.T @ (versions * spread) @ feature_axes
    for index, evidence in enumerate(evidences):
        powers = np.square(over_folds(parts[:, index])[0]) * variances
        error = min(lags * features / evidence, POLICY.negligible)
        fadings = variances / (variances + _RIDGES[:, None, None])
        losses = (powers * np.square(1 - fadings)).sum(axis=(1, 2))
        parts[:, index] *= fadings[max((losses <= error * powers.sum()).sum() - 1, 0)]
    return np.asarray(lag_axes @ parts @ feature_axes.T / spread)
