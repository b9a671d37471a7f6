"""Fitting what the last values of a stimulus and its cues foretell of the next."""

import itertools
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats, Integers, spread_of
from mlpws.models.laws.replay import Bend, Expectation, own_past
from mlpws.models.solvers.pieces import fit_pieces
from mlpws.models.solvers.regression import Moments

_MOST_BENDS = 4
_MOST_BENT_FEATURES = 8  # a stimulus of more features gets no bends
_PAIRED_LAGS = 6  # the newest lags of the cues, whose products are tried too
_MOST_PAIRED = 32  # cues among those
_BINS = 32  # of the table that shows whether a cue tells anything more
_REFITS = 2  # of all the bends, after each new one
# Standard deviations of a bend's argument, over which its slope is taken in each step of Gauss and Newton's method. So
# a jump has a slope too. A step mends an error of up to its width, and a narrower one does so more precisely.
_SLOPE_WIDTHS = 0.1, 0.05, 0.02, 0.01


def fit_linear(
    paths: Floats, rows: Floats, most_lags: int, first: int, leeway: int = 0, known: Floats | float = 0.0
) -> Expectation:
    """Regress `paths`, less what is `known`, on as many of their own lags and of the cues in `rows` as pay.

    The steps before `first` are left out, since they lack some lags. The last `leeway` columns of a row are those by
    which the clock may be off, and are chosen apart from the others.
    """
    features = paths.shape[2]
    mean, std = paths.mean(axis=(0, 1)), spread_of(paths, (0, 1))
    parts = (paths - mean - known) / std, own_past((paths - mean) / std, most_lags), rows
    moments = Moments.of(*(each[:, first:] for each in parts if each.size))
    centred = moments.centred
    # The columns of the moments.
    targets = np.arange(features)
    own = features + np.arange(most_lags * features)
    of_rows = features * (most_lags + 1) + np.arange(rows.shape[2])
    cues, of_leeway = np.split(of_rows, [len(of_rows) - leeway])

    def paying(given: Integers, tried: Integers) -> int:
        """Count how many of the first `tried` columns are worth their weights, by Hannan and Quinn's criterion."""
        gains = centred.nested_gains(features, np.r_[given, tried, targets])[len(given) :]
        cost = features * np.log(np.log(moments.count + 16)) / moments.count
        return int(np.argmax(np.r_[0, (gains - cost).cumsum()]))

    cues = cues[: paying(own, cues)]
    own = own[: -(-paying(cues, own) // features) * features]
    if leeway:
        cues = np.r_[cues, of_leeway[: paying(np.r_[own, cues], of_leeway)]]
    weights = -centred.regression(features, np.r_[own, cues], ridge=1e-7).residual * std
    on_own = weights[own] / np.tile(std, len(own) // features)[:, None]
    on_cues = weights[of_rows[of_rows <= cues.max(initial=0)]]
    return Expectation(mean, on_own, on_cues, -moments.mean @ weights)


def fit_bent(
    paths: Floats, rows: Floats, signals: int, most_lags: int, first: int, leeway: int = 0
) -> Expectation:
    """Fit the linear expectation, and a bend for each of the few cues that tell more than a straight line shows.

    Each row holds so many `signals` at each lag, and then the clock's `leeway`.
    """
    fit = fit_linear(paths, rows, most_lags, first, leeway)
    if not rows.size or paths.shape[2] > _MOST_BENT_FEATURES:
        return fit
    scored = rows[:, first:].reshape(-1, rows.shape[2])
    lagged_cues = rows.shape[2] - leeway
    options: list[tuple[int, ...]] = [(cue,) for cue in range(lagged_cues)]
    pairs = itertools.combinations(range(min(lagged_cues, _PAIRED_LAGS * signals, _MOST_PAIRED)), 2)
    # Of one signal at two lags, or of two signals at one.
    options += [(a, b) for a, b in pairs if a % signals == b % signals or a // signals == b // signals]
    bins = [_bins(scored[:, each].prod(axis=1)) for each in options]

    def left(fit: Expectation) -> Floats:
        """Return the `[sample, feature]` residuals of a fit."""
        return fit.residuals(paths, rows)[:, first:].reshape(len(scored), -1)

    def with_bend(fit: Expectation, feature: int, cues: tuple[int, ...]) -> Expectation:
        """Fit the bend of this feature on these cues anew, and then the linear part."""
        others = tuple(each for each in fit.bends if (each.feature, each.cues) != (feature, cues))
        values = left(replace(fit, bends=others))[:, feature]
        new = Bend(feature, cues, fit_pieces(scored[:, cues].prod(axis=1), values))
        bends = (*others, _corrected(new, scored, values, signals, leeway) if leeway else new)
        known = np.zeros(paths.shape)
        for bend in bends:
            known[..., bend.feature] += bend(rows)
        return replace(fit_linear(paths, rows, most_lags, first, leeway, known), bends=bends)

    for _ in range(_MOST_BENDS):
        gains = np.array([[_table_gain(each, values) for each in bins] for values in left(fit).T])
        feature, option = np.unravel_index(gains.argmax(), gains.shape)
        # By chance a table gains half a nat for each of its bins.
        if gains.max() < 1.5 * _BINS:
            break
        fit = with_bend(fit, int(feature), options[option])
        # A straight line may have stood in for the bend, and each round undoes more of that.
        for bend in fit.bends * _REFITS:
            fit = with_bend(fit, bend.feature, bend.cues)
    return fit


def cue_corrections(rows: Floats, errors: Floats, precisions: Floats) -> Floats:
    """Regress `[sample, feature]` errors on `[sample, cue]` rows and a constant, each sample by its precision.

    Returns the `[cue, feature]` weights, with those of the constant last.
    """
    design, weights = np.column_stack([rows, np.ones(len(rows))]), []
    for error, precision in zip(errors.T, precisions.T, strict=True):
        weighted = design.T * precision
        weights.append(np.linalg.lstsq(weighted @ design, weighted @ error, rcond=1e-9)[0])
    return np.column_stack(weights)


def _corrected(bend: Bend, rows: Floats, values: Floats, signals: int, leeway: int) -> Bend:
    """Return the bend with the clock's error taken out of its cues, if that fits the `[sample]` values clearly better.

    A steep bend magnifies that error. Each cue may gain some of the `leeway`, and of the other signals at its lag.
    """
    of_leeway = np.arange(rows.shape[1] - leeway, rows.shape[1])
    at_same_lag = [np.setdiff1d(cue - cue % signals + np.arange(signals), cue) for cue in bend.cues]
    columns = [np.r_[each, of_leeway] for each in at_same_lag]
    corrections, corrected = np.zeros((rows.shape[1], len(bend.cues))), bend
    for share in _SLOPE_WIDTHS:
        factors = corrected.factors(rows)
        places = factors.prod(axis=1)
        width = share * places.std()
        slopes = (corrected.curve(places + width) - corrected.curve(places - width)) / (2 * width)
        by_cue = [slopes * np.delete(factors, cue, axis=1).prod(axis=1) for cue in range(len(columns))]
        effects = [slope[:, None] * rows[:, own] for slope, own in zip(by_cue, columns, strict=True)]
        # The leeway itself stands beside them, since the linear part will take what it can explain.
        design = np.hstack([*effects, rows[:, of_leeway]])
        products = design.T @ design
        step = np.linalg.lstsq(products, design.T @ (values - corrected.curve(places)), rcond=1e-7)[0]
        corrections = corrections.copy()
        for cue, own in enumerate(columns):
            corrections[own, cue] += step[cue * len(own) :][: len(own)]
        corrected = replace(bend, corrections=corrections)
        corrected = replace(corrected, curve=fit_pieces(corrected.factors(rows).prod(axis=1), values))
    before, after = (np.square(values - each(rows)).mean() for each in (bend, corrected))
    # By Akaike's criterion, each weight has to gain a nat.
    return corrected if len(rows) / 2 * np.log(before / after) > sum(map(len, columns)) else bend


def _bins(values: Floats) -> Integers:
    """Return which of some equally filled bins each value lies in."""
    sample = values[:: 1 + len(values) // 1000]
    return np.searchsorted(np.quantile(sample, np.arange(1, _BINS) / _BINS), values)


def _table_gain(bins: Integers, residuals: Floats) -> float:
    """Return the nats that a mean for each bin gains on normal residuals."""
    explained = (np.bincount(bins, residuals) ** 2 / np.bincount(bins).clip(min=1)).sum()
    return float(explained / (2 * residuals.var() + 1e-300))
