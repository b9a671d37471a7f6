"""Where a cascade's drives start: from those of another fit, and along what that fit has left unexplained."""

import numpy as np
import torch

from mlpws.core.arrays import Floats, standardised
from mlpws.core.trials import Trials
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.bends import shapes_of
from mlpws.models.networks.glm import Glm, trace_decays
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.terms import Basis, stimulus_terms

_COARSE_TERMS = 48  # second moments of more would be mostly noise
_FAINT = 1e-3  # of the stimulus's strongest direction, under which one is not whitened any further


def drives_of(fit: SolvedCascade, trials: Trials) -> Floats:
    """Return the `[trial, time, drive]` drives of a fit in these trials.

    For a fit without drives, these are the principal components of what its columns' filters give, at their true sizes.
    """
    network = fit.calibrated.network
    assert isinstance(network, Glm)
    s = network.with_rectified(fit.calibrated.stimulus_scaling(trials.s)).numpy()
    drives: Floats = np.zeros((len(fit.filters), s[..., 0].size))
    for feature, filters in enumerate(fit.filters.swapaxes(0, 1)):
        if filters.any():
            basis = Basis(filters, np.zeros(len(filters), int))
            drives += stimulus_terms(s[..., [feature]], basis, network.memory, network.decays, 0)[0]
    drives -= drives.mean(axis=1, keepdims=True)
    if fit.on_shapes is None:
        drives = drives[: fit.calibrated.output.dimension]
        drives = np.linalg.eigh(drives @ drives.T)[1][:, ::-1].T @ drives
    return drives.T.reshape(*s.shape[:2], -1)


@torch.no_grad()
def unexplained(channel: LearnedChannel, trials: Trials, is_blind: bool) -> Floats:
    """Return what a channel leaves unexplained: the main components of its likelihood's slopes, for each sample.

    A blind channel is shown a stimulus that stays at its mean.
    """
    s, context, target = channel.encode(trials.s, trials.x)
    if is_blind:
        s = torch.zeros_like(s)
    raw = channel.coupled(channel.network(s, context), target)
    slopes = channel.output.slopes(raw, target)[:, trials.warmup :].flatten(0, 1).double().numpy()
    slopes = standardised(standardised(slopes).clip(-5, 5))
    if slopes.shape[1] <= 4:
        return slopes
    return standardised(slopes @ np.linalg.eigh(slopes.T @ slopes)[1][:, :-9:-1])


def further_drives(
    trials: Trials, slopes: Floats, known: Floats, offered: Floats, count: int, reach: tuple[int, int]
) -> Floats:
    """Return the `known` drives, and as many more as make `count`: those on whose shapes the `slopes` depend most.

    It picks among the `offered` ones, and those along which the slopes change the stimulus's mean or variance.
    """
    s = standardised(trials.s, (0, 1))
    lags, traces = reach
    terms = stimulus_terms(
        s, Basis.of(lags, traces, _COARSE_TERMS // s.shape[2]), lags, trace_decays(traces), 0
    )[0]
    terms = standardised(terms.T.astype(float)).reshape(*s.shape[:2], -1)

    def scored(values: Floats) -> Floats:
        return values[:, trials.warmup :].reshape(len(slopes), -1)

    variances, axes = np.linalg.eigh(scored(terms).T @ scored(terms) / len(slopes))
    white = terms @ (axes / np.sqrt(variances.clip(min=0) + _FAINT * variances[-1] + 1e-12))
    flat = scored(white)
    covariance, directions = flat.T @ flat, [np.linalg.svd(flat.T @ slopes, full_matrices=False)[0]]
    for slope in slopes.T[:3]:
        directions.append(np.linalg.eigh((flat.T * slope) @ flat - slope.mean() * covariance)[1][:, [0, -1]])
    newest = s[..., :4]
    options = standardised(np.concatenate([offered, white @ np.hstack(directions), newest], axis=2), (0, 1))

    def told(drive: Floats) -> float:
        """Return the sum of squares of the slopes that a smooth function of this drive explains."""
        shapes = shapes_of(drive.clip(-4, 4)[None])[0, ::2].T
        shapes = np.column_stack([shapes, drive, np.ones(len(drive))])
        return float((shapes.T @ slopes * np.linalg.lstsq(shapes.T @ shapes, shapes.T @ slopes)[0]).sum())

    order = np.argsort([-told(each) for each in scored(options).T])
    chosen = standardised(known, (0, 1))
    # The second sweep admits a drive that resembles an earlier one, if there are too few others.
    for most_alike in (0.7, 1.1):
        for option in order:
            likeness = (
                np.abs(scored(chosen).T @ scored(options[..., [option]])) / len(slopes) if chosen.size else 0
            )
            if chosen.shape[2] < count and np.max(likeness) < most_alike:
                chosen = np.concatenate([chosen, options[..., [option]]], axis=2)
    return chosen
