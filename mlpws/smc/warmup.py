"""Where a filter begins: after the recorded warm-up, which all particles of a trial share."""

from mlpws.core.trials import Trials
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel, ChannelState, stepped_through


def state_after_warmup(channel: Channel, trials: Trials) -> ChannelState:
    """Return the channel's state after the recorded warm-up, with one particle a trial."""
    past = trials.with_covariates(trials.s[:, : trials.warmup])
    if isinstance(channel, Learned):
        return channel.after(past, trials.x)
    return stepped_through(channel, past, trials.x)
