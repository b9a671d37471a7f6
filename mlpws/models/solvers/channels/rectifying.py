"""Choosing the fixed filters of a `Rectifier`, from what an earlier fit has found or has left unexplained."""

from typing import cast

import numpy as np
import scipy.special
import torch

from mlpws.core.arrays import Floats, leaky_integral, spread_indices, spread_of, standardised
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import Glm, trace_decays
from mlpws.models.networks.rectifier import Rectifier
from mlpws.models.solvers.channels.drives import drives_of
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.terms import Basis, stimulus_terms

_RIDGE = 1e-3  # for each term; it only keeps the regression solvable


@torch.no_grad()
def exciting_drive(fit: SolvedCascade, trials: Trials) -> Floats:
    """Return the `[trial, time]` sum of a fit's drives that raises the response most, or else what it rectifies."""
    network = cast(Glm, fit.calibrated.network)
    if network.rectifier is not None:
        return network.rectifiers_sums(fit.calibrated.stimulus_scaling(trials.s)).numpy()[..., 0]
    drives = drives_of(fit, trials)
    scored = drives[:, trials.warmup :].reshape(trials.steps, -1)
    _, context, target = fit.calibrated.encode(trials.s[:, :1], trials.x)
    now, before = (each[:, trials.warmup :].flatten(0, 1).double().numpy() for each in (target, context))
    regressors = np.hstack([scored, before - before.mean(axis=0)])
    weights = np.linalg.lstsq(regressors.T @ regressors, regressors.T @ standardised(now))[0]
    weights = weights[: drives.shape[2]]
    # Of several columns, the one that the drives move most decides.
    return np.asarray(drives @ weights[:, (scored @ weights).var(axis=0).argmax()])


def aim_at_drive(channel: LearnedChannel, basis: Basis, trials: Trials, wanted: Floats) -> None:
    """Give a channel's rectifier the filter whose output is closest to the `[trial, time]` values that are `wanted`."""
    network, s = cast(Glm, channel.network), channel.stimulus_scaling(trials.s).numpy()
    picks = spread_indices(trials.steps, POLICY.race_values)
    terms = stimulus_terms(s, basis, network.memory, network.decays, trials.warmup)[0][:, picks].astype(float)
    means = terms.mean(axis=1)
    terms -= means[:, None]
    gram = terms @ terms.T + _RIDGE * len(terms) * np.eye(len(terms))
    weights = np.linalg.solve(gram, terms @ wanted[:, trials.warmup :].ravel()[picks])
    weights /= spread_of(weights @ terms)
    on_places = weights.reshape(1, s.shape[2], -1) @ basis.shapes
    cast(Rectifier, network.rectifier).set_filters(on_places, np.array([-weights @ means]))


def aim_at_changes(channel: LearnedChannel, trials: Trials, scale: int) -> None:
    """Give a channel's rectifier a filter for each feature: its running average number `scale`, less the one before."""
    network, s = cast(Glm, channel.network), channel.stimulus_scaling(trials.s).numpy()
    rectifier, decays = cast(Rectifier, network.rectifier), network.decays[scale - 1 : scale + 1]
    size = np.sqrt(np.square(_changes(s, decays)[:, trials.warmup :]).sum(axis=2).mean()) or 1.0
    on_places = np.zeros(rectifier.weights.shape[2])
    # A trace has unit variance under white noise, and an average has weights that sum to one.
    first = network.memory + scale - 1
    on_places[first : first + 2] = np.array([1, -1]) * np.sqrt((1 - decays) / (1 + decays)) / size
    rectifier.set_filters(np.eye(s.shape[2])[..., None] * on_places, np.zeros(s.shape[2]))


def telling_contrast(trials: Trials, slopes: Floats, traces: int) -> int:
    """Return the scale of the contrast whose past explains most of a fit's `[sample, component]` `slopes`.

    A scale counts the slower of its two traces from zero. The answer is 0 if no scale explains more than chance does.
    """
    s, decays = standardised(trials.s, (0, 1)).astype(np.float32), trace_decays(traces)
    basis = Basis.of(1, traces, 1 + traces)
    degrees = len(basis.blocks) * slopes.shape[1]
    explained = [scipy.special.chdtri(degrees, POLICY.significance / traces)]
    for scale in range(1, traces):
        contrast = np.linalg.norm(_changes(s, decays[scale - 1 : scale + 1]), axis=2, keepdims=True)
        terms = stimulus_terms(standardised(contrast, (0, 1)), basis, 1, decays, trials.warmup)[0]
        terms = standardised(terms.T.astype(float))
        pulls = terms.T @ slopes
        explained.append(float((pulls * np.linalg.lstsq(terms.T @ terms, pulls)[0]).sum()))
    return int(np.argmax(explained))


def _changes(s: Floats, decays: Floats) -> Floats:
    """Return the running average of each feature that fades by the first of two `decays`, less that by the second."""
    quick, slow = ((1 - decay) * leaky_integral(s.swapaxes(1, 2), decay) for decay in decays)
    return np.asarray(quick - slow).swapaxes(1, 2)
