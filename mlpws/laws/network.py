"""Training the general law, which has a network."""

import copy
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.arrays import Floats
from mlpws.descent import descend
from mlpws.inputs.regressed import RegressedProcess
from mlpws.inputs.shaped import Mixture, ShapedProcess
from mlpws.inputs.state_space import StateSpaceProcess

_MOST_STEPS = 12_000  # of training paths
_COMPONENTS, _MOST_RECURRING = 3, 4
_ROUNDS, _STEPS_A_ROUND, _PRIOR_PRECISION = 60, 10, 2.0
_HOPELESS = 0.003  # nats a step, of gain over the linear law after two rounds
_COMMON, _OFTEN_REPEATED = 0.02, 0.2


def recurring_values(paths: Floats) -> Floats | None:
    """`[feature, value]`, padded with NaN. None if values neither recur much nor often repeat the last."""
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
    """To training and validation `paths`, and their `cues`. A discrete stimulus takes none but its recurring values."""
    process = ShapedProcess(linear, recurring, 0 if is_discrete else _COMPONENTS, width, duration, picks)
    train, validation = (
        _Samples.of(process, each[: 1 + _MOST_STEPS // each.shape[1]], own)
        for each, own in zip(paths, cues, strict=True)
    )
    network = process.network
    weights = [each for each in network.parameters() if each.ndim > 1]

    def objective() -> Tensor:
        penalty = sum(each.square().sum() for each in weights)
        return train.loss(network) + 0.5 * _PRIOR_PRECISION * penalty / len(train.features)

    best, kept, failures = np.inf, copy.deepcopy(network.state_dict()), 0
    normal = float(0.5 * (validation.targets[0].square() + np.log(2 * np.pi)).sum(dim=-1).mean())
    for done, _ in enumerate(
        itertools.islice(descend(list(network.parameters()), objective, _STEPS_A_ROUND), _ROUNDS)
    ):
        loss = float(validation.loss(network).detach())
        failures = 0 if loss < best - _HOPELESS else failures + 1
        if loss < best:
            best, kept = loss, copy.deepcopy(network.state_dict())
        if failures == 2 or (done == 1 and recurring is None and best > normal - _HOPELESS):
            break
    network.load_state_dict(kept)
    return process


class _Samples(NamedTuple):
    features: Tensor
    targets: list[Tensor]
    missing: Tensor  # the exact values that do not exist

    @classmethod
    def of(cls, process: ShapedProcess, paths: Floats, cues: Floats | None) -> "_Samples":
        state, steps = process.start(paths[:, :0]), []
        for t in range(paths.shape[1]):
            if cues is not None:
                state.tell(cues[: len(paths), t].reshape(len(paths), -1))
            outline, values = state.outline(), paths[:, t : t + 1]
            missing = torch.from_numpy(np.isnan(outline.exact))
            steps.append((torch.from_numpy(state.features()), *outline.targets(values), missing))
            state.advance(values)
        features, *targets, missing = (torch.cat(parts).squeeze(1) for parts in zip(*steps, strict=True))
        return cls(features, targets, missing)

    def loss(self, network: nn.Module) -> Tensor:
        mixture: Mixture = network(self.features)
        return -mixture.without(self.missing).log_prob(*self.targets).sum(dim=-1).mean()
