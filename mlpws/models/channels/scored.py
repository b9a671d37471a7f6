"""What a channel makes of the scored steps of some trials."""

import numpy as np

from mlpws.arrays import Flags, Floats
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel
from mlpws.policy import POLICY
from mlpws.trials import Trials


def step_scores(channel: Channel, trials: Trials) -> Floats:
    """ln Q at each step after the warm-up, `[trial, time]`."""
    return channel.log_likelihood(trials.for_channel.s, trials.x)[:, trials.warmup :]


def astonishing_steps(channel: object, trials: Trials) -> Flags:
    """`[trial, time]`: those of a recording that a learned channel finds far less likely than its usual rare ones."""
    found = np.zeros(trials.s.shape[:2], bool)
    if isinstance(channel, Learned) and trials.places is not None:
        scores = step_scores(channel, trials)
        scores = np.nan_to_num(scores, nan=-1e30, neginf=-1e30)
        found[:, trials.warmup :] = scores < np.quantile(scores, 0.02, method="higher") - POLICY.astonishing
    return found
