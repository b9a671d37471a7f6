"""Drawing trials: stimuli from a law, and the responses of a channel to them."""

import copy
from typing import Protocol

import numpy as np

from mlpws.core.arrays import Flags, Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Trials
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.laws.held import on_clock, regular_clock
from mlpws.models.laws.protocol import InputProcess, sample_paths
from mlpws.models.outputs.basic import Poisson
from mlpws.models.outputs.flexible import NegativeBinomial
from mlpws.models.outputs.saturating import Saturating


class Responder(Protocol):
    """A channel, or a simulator that has no likelihood."""

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats: ...


def as_it_draws(channel: Channel) -> Channel:
    """Return a channel that scores responses as this one draws them, with no count above the recorded ones.

    Otherwise a stimulus that drives a cell far beyond its record would seem unlikely to have caused the response.
    """
    unbounded = Poisson | NegativeBinomial
    if not (
        isinstance(channel, Learned) and any(isinstance(each.output, unbounded) for each in channel.members)
    ):
        return channel
    channel = copy.deepcopy(channel)
    for member in channel.members:
        if isinstance(member.output, unbounded):
            member.output = Saturating(member.output, member.target_scaling(member.envelope.ends[1]))
    return channel


def simulate(
    process: InputProcess,
    channel: Responder,
    count: int,
    length: int,
    rng: np.random.Generator,
    hold: float = 1.0,
    spare: int = 0,
    schedule: Flags | None = None,
) -> Trials:
    """Draw `count` trials of `length` steps.

    Up to `spare` trials in which a learned channel runs away are left out. Frames begin every `hold` steps, or
    at the steps that `schedule` marks.
    """
    frames = regular_clock(count, length, hold) if schedule is None else np.tile(schedule, (count, 1))
    s = sample_paths(on_clock(process, frames), count, length, rng)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            x = channel.sample(s, rng)
    except RunawayError as error:
        if (~error.tame).sum() > spare:
            raise
        s, x = s[error.tame], error.responses[error.tame]
    if not (np.abs(x) < 1e30).all():
        raise MlpwsError("The simulated response overflows; lower the gain or the input's amplitude.")
    return Trials(s, x, np.arange(len(s)), frames=None if frames is None else frames[: len(s)])
