"""Fitting the general law, which has a network."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from mlpws.core.arrays import Floats
from mlpws.models.laws.regressed import RegressedProcess
from mlpws.models.laws.shaped import ShapedProcess
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.solvers.descent import descend

_MOST_STEPS = 12_000  # of the training paths
_MOST_VALUES = 60_000  # the same, times their features
_COMPONENTS = 3  # of the mixture
_MOST_RECURRING = 4  # exact values of one feature
_MOST_ROUNDS = 60
_PATIENCE = 2  # rounds in a row that may fail to gain
_PRIOR_PRECISION = 2.0  # of the network's weights
_MOST_WORK = 7_000_000  # parameters of samples in all rounds, which take some two seconds
_HOPELESS = 0.003  # nats a step, of gain over the linear law after two rounds
_COMMON = 0.02  # the share of the steps that a recurring value has at least
_OFTEN_REPEATED = 0.2  # the share of the steps that repeat the last value, from which repeats get a chance


def recurring_values(paths: Floats) -> Floats | None:
    """Return the `[feature, value]` values that recur exactly, padded with NaN.

    Returns None if values neither recur much nor often repeat the last.
    """
    found = []
    for feature in np.moveaxis(paths, 2, 0):
        values, counts = np.unique(feature, return_counts=True)
        runs = np.bincount(np.searchsorted(values, feature[np.diff(feature, prepend=np.nan) != 0]))
        is_common = (counts > max(_COMMON * feature.size, 5 * np.median(counts))) & (runs >= 5)
        is_common |= len(values) <= _MOST_RECURRING
        found.append(values[is_common][np.argsort(-counts[is_common])][:_MOST_RECURRING])
    most = max(map(len, found))
    if (
        not most
        and (np.diff(paths, axis=1) == 0).sum(axis=(0, 1)).max() <= _OFTEN_REPEATED * paths[..., 0].size
    ):
        return None
    return np.array([np.pad(each, (0, most - len(each)), constant_values=np.nan) for each in found])


def fit_network(
    linear: StateSpaceProcess | RegressedProcess,
    paths: tuple[Floats, Floats],
    recurring: Floats | None,
    width: Floats,
    duration: int,
    is_discrete: bool = False,
    cues: Sequence[Floats | None] = (None, None),
    picks: tuple[int, ...] = (),
) -> ShapedProcess:
    """Fit the general law on top of a `linear` one, to training and validation `paths` and their `cues`.

    A discrete stimulus takes none but its recurring values. `ShapedProcess` explains the other arguments.
    """
    process = ShapedProcess(linear, recurring, 0 if is_discrete else _COMPONENTS, width, duration, picks)
    train, validation = (
        _samples(process, each[: 1 + min(_MOST_STEPS, _MOST_VALUES // each.shape[2]) // each.shape[1]], own)
        for each, own in zip(paths, cues, strict=True)
    )
    network = process.network

    def loss(features: Tensor, targets: Tensor) -> Tensor:
        return -process.output.log_prob(network(features), targets).mean()

    def objective() -> Tensor:
        penalty = sum(each.square().sum() for each in network.parameters() if each.ndim > 1)
        return loss(*train) + 0.5 * _PRIOR_PRECISION * penalty / len(train[0])

    normal = float(0.5 * (validation[1][..., 0].square() + np.log(2 * np.pi)).sum(dim=-1).mean())
    goal = normal - _HOPELESS if recurring is None else np.inf
    rounds = min(_MOST_ROUNDS, 1 + _MOST_WORK // (len(train[0]) * process.output.n_parameters))
    descend(network, objective, lambda: loss(*validation).item(), rounds, _PATIENCE, _HOPELESS, goal)
    return process


def _samples(process: ShapedProcess, paths: Floats, cues: Floats | None) -> tuple[Tensor, Tensor]:
    """Return what the network reads at each step, and the value that came. Samples lie together in memory."""
    if past := process.past_of_every_step(paths):
        steps = [(past, paths.reshape(-1, 1, paths.shape[2]))]
    else:
        state, steps = process.start(paths[:, :0]), []
        for t in range(paths.shape[1]):
            if cues is not None:
                state.tell(cues[: len(paths), t].reshape(len(paths), -1))
            steps.append((state.past, paths[:, t : t + 1]))
            state.advance(paths[:, t : t + 1])
    features = [torch.from_numpy(past.features()) for past, _ in steps]
    targets = [past.outline().targets(values) for past, values in steps]
    first, second = (
        torch.cat(each).squeeze(1).movedim(0, -1).contiguous().movedim(-1, 0) for each in (features, targets)
    )
    return first, second
