"""What a channel makes of the scored steps of some trials."""

from typing import TypeGuard

import numpy as np
import torch
from torch import Tensor

from mlpws.core.arrays import Flags, Floats
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import Learned, LearnedChannel
from mlpws.models.channels.protocol import Channel
from mlpws.models.outputs.kinds import DENSITIES


def step_scores(channel: Channel, trials: Trials) -> Floats:
    """Return ln Q at each step after the warm-up, `[trial, time]`."""
    return channel.log_likelihood(trials.for_channel.s, trials.x)[:, trials.warmup :]


def counted_scores(channel: Channel, trials: Trials) -> Floats:
    """Return ln Q at each step after the warm-up, with zero at the steps that are skipped as outliers."""
    scores = step_scores(channel, trials)
    return scores if trials.skipped is None else np.where(trials.skipped[:, trials.warmup :], 0, scores)


def lattice_excess(channel: LearnedChannel, trials: Trials, steps: Floats) -> Floats:
    """Return by how many nats a density overrates responses that come in whole `steps`, `[trial, time]`.

    A density times the step stands for a probability. But where it is narrower than a step, those sum to more than one.
    A column whose step is 0 has no such excess.
    """
    return _excesses(channel, *_raw_and_values(channel, trials), steps).sum(-1).numpy()


@torch.no_grad()
def count_scores(channel: LearnedChannel, architecture: Architecture, trials: Trials) -> Floats:
    """Return ln of the chance of each count after the warm-up, given the columns before it, `[trial, time, column]`.

    It is NaN for an output that cannot be split into its columns.
    """
    raw, values = _raw_and_values(channel, trials)
    if architecture.response_size > 1 and (architecture.has_joint_output or architecture.model.rank):
        return np.full(values.shape, np.nan)
    if "bernoulli" in architecture.outputs:  # which knows only whether there was an event
        values = values.clamp(max=1)
    scores = channel.output.log_probs(raw, values).double()
    if channel.output.continuous:
        scores -= channel.target_scaling.scale.log()
        scores -= _excesses(channel, raw, values, np.isin(architecture.outputs, DENSITIES).astype(float))
    return scores.numpy()


def _raw_and_values(channel: LearnedChannel, trials: Trials) -> tuple[Tensor, Tensor]:
    """Return the raw parameters and the scaled responses of the steps after the warm-up."""
    raw = torch.from_numpy(channel.raw_parameters(trials.s, trials.x))
    return raw[:, trials.warmup :], channel.target_scaling(trials.x[:, trials.warmup :])


def _excesses(channel: LearnedChannel, raw: Tensor, values: Tensor, steps: Floats) -> Tensor:
    """Return the `lattice_excess` of each column."""
    gaps = (torch.from_numpy(steps) / channel.target_scaling.scale).float()
    # The mass of so narrow a density lies within two steps of any response that it expects at all.
    nearby = torch.stack([channel.output.log_probs(raw, values + move * gaps) for move in range(-2, 3)])
    return (nearby.logsumexp(0) + gaps.log()).clamp(min=0)


def may_meet_outliers(channel: object, trials: Trials) -> TypeGuard[Learned]:
    """Whether this is a learned channel on a recording. Any other is taken at its word, however it scores."""
    return isinstance(channel, Learned) and trials.places is not None


def astonishing_steps(channel: object, trials: Trials) -> Flags:
    """Mark the `[trial, time]` steps of a recording that a learned channel finds far less likely than its rare ones."""
    found = np.zeros(trials.s.shape[:2], bool)
    if may_meet_outliers(channel, trials):
        scores = step_scores(channel, trials)
        scores = np.nan_to_num(scores, nan=-1e30, neginf=-1e30)
        found[:, trials.warmup :] = scores < np.quantile(scores, 0.02, method="higher") - POLICY.astonishing
    return found
