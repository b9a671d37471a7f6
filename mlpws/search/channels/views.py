"""Fitting the view that a recipe asks for: its warps, and the directions of the stimulus that matter."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Flags, Floats, spread_indices, spread_of, standardised
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.view import View
from mlpws.models.laws.noise import is_normal
from mlpws.models.networks.bends import shapes_of
from mlpws.models.networks.glm import Glm
from mlpws.models.outputs.kinds import count_output, kinds_of
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.terms import Basis
from mlpws.models.solvers.regression import Moments, lagged
from mlpws.models.solvers.warps import fit_warps
from mlpws.settings.models import OutputName


def without_constants(x: Floats, output: OutputName) -> View:
    """Return a view without the columns that never change. An output for counts can keep them as silent."""
    is_constant = np.ptp(x, axis=(0, 1)) == 0
    can_stay = is_constant.all() or not is_constant.any()
    can_stay = can_stay or (output in ("auto", "poisson", "bernoulli") and bool(count_output(kinds_of(x))))
    return View(constants=None if can_stay else np.where(is_constant, x[0, 0], np.nan))


def is_smooth(values: Floats) -> Flags:
    """Mark the features that are continuous, with no value that keeps coming back."""
    rows = values[spread_indices(len(values), 1 + 4000 // values.shape[1])]
    counts = (np.unique(each, return_counts=True)[1] for each in np.moveaxis(rows, 2, 0))
    return np.array([each.max() <= max(POLICY.material * each.sum(), 1) for each in counts], bool)


def is_misshapen(s: Floats) -> Flags:
    """Mark the features that a warp could help: neither their values nor their innovations are normal."""
    found = is_smooth(s)
    for feature in np.flatnonzero(found):
        values = standardised(s[..., [feature]], (0, 1))
        recent = lagged(values, min(5, (s.shape[1] + 1) // 2))[..., 0]
        found[feature] = not (
            is_normal(values) or is_normal(recent @ Moments.of(recent).regression(1).residual)
        )
    return found


def stimulus_warp(trials: Trials) -> Floats | None:
    """Fit rising functions that make the misshapen features normal, or return None if there are none."""
    values = trials.frame_values
    return fit_warps(values, misshapen) if (misshapen := is_misshapen(values)).any() else None


def response_warp(x: Floats, drives: Floats) -> Floats:
    """Fit the rising functions that make the response normal about a function of the drives and of its own past."""
    drives = standardised(drives[..., :4], (0, 1))
    shapes = shapes_of(drives.reshape(x[..., 0].size, -1).T)[:, 1::2]
    curves = shapes.reshape(-1, shapes.shape[2]).T.reshape(*x.shape[:2], -1)
    return fit_warps(
        x, is_smooth(x), np.concatenate([lagged(drives, 4, True).reshape(*x.shape[:2], -1), curves], axis=2)
    )


def shapes_in_time(fit: SolvedCascade, features: int) -> Basis:
    """Return the few shapes in time that a fit's filters are made of. With them, every feature is affordable."""
    filters = _filters(fit).reshape(-1, fit.filters.shape[2])
    mixtures, sizes, _ = np.linalg.svd(filters @ _impulses(fit), full_matrices=False)
    count = min(_needed(sizes, POLICY.material / 2), max(2 * POLICY.columns // features, 1))
    shapes = mixtures[:, :count].T @ filters / sizes[:count, None].clip(min=1e-300)
    return Basis(
        shapes if shapes.any() else np.eye(filters.shape[1])[[fit.calibrated.memory - 1]],
        np.zeros(count, int),
    )


def directions_of(fit: SolvedCascade, s: Floats) -> tuple[Floats, Floats]:
    """Return the `[feature, direction]` weights by which `s` enters a fit, and each direction's size."""
    flat = standardised(s.reshape(-1, s.shape[2]))
    variances, axes = np.linalg.eigh(flat.T @ flat / len(flat))
    root = axes * np.sqrt(variances.clip(min=1e-10))
    kernels = (_filters(fit)[:, : s.shape[2]] @ _impulses(fit)).swapaxes(0, 1).reshape(s.shape[2], -1)
    found, sizes, _ = np.linalg.svd(root.T @ kernels, full_matrices=False)
    return np.linalg.solve(root.T, found) / spread_of(s, (0, 1))[:, None], sizes


def counts_of(sizes: Floats) -> list[int]:
    """Return the numbers of components worth a try: with most of the variance, and with nearly all."""
    return sorted({_needed(sizes, share) for share in (2 * POLICY.material, POLICY.negligible)})


def with_components(projection: Floats, s: Floats, count: int) -> Floats:
    """Add to `[feature, direction]` weights the first principal components of what those leave of the stimulus."""
    flat = s.reshape(-1, s.shape[2])
    covariance = np.cov(flat[spread_indices(len(flat), POLICY.race_values)].T)
    shared = covariance @ projection
    # The map that takes from the features whatever the directions tell of them.
    rest = np.eye(len(covariance)) - projection @ np.linalg.pinv(projection.T @ shared) @ shared.T
    variances, axes = np.linalg.eigh(rest.T @ covariance @ rest)
    is_real = variances[::-1] > 1e-9 * np.trace(covariance)
    return np.hstack([projection, rest @ axes[:, ::-1][:, is_real][:, :count]])


def projected(view: View, projection: Floats, covariates: int) -> View:
    """Add a projection of the stimulus to a view. The covariates pass through."""
    return replace(view, projection=scipy.linalg.block_diag(projection, np.eye(covariates)))


def _needed(sizes: Floats, share_left: float) -> int:
    """Count the leading components that leave at most this share of the variance."""
    return max(int((np.square(sizes)[::-1].cumsum() > share_left * np.square(sizes).sum()).sum()), 1)


def _filters(fit: SolvedCascade) -> Floats:
    """Return the filters of a fit's drives, or else those of its columns' locations."""
    return fit.filters[: fit.calibrated.output.dimension] if fit.on_shapes is None else fit.filters


def _impulses(fit: SolvedCascade) -> Floats:
    """Return how each lag and trace answers an impulse, as `[place in the past, lag]`."""
    network = fit.calibrated.network
    assert isinstance(network, Glm)
    steps, decays = network.memory + 2 ** (len(network.decays) + 2), network.decays[:, None]
    return np.vstack(
        [np.eye(network.memory, steps)[::-1], np.sqrt(1 - decays**2) * decays ** np.arange(steps)]
    )
