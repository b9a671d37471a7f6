"""The check that a channel for a transfer entropy does not read the present of the source."""

from collections.abc import Sequence

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.channels.protocol import Channel
from mlpws.problems.series.dataset import Dataset


def require_strictly_causal(data: Dataset, channels: Sequence[Channel]) -> None:
    """Refuse a channel that reads the present value of the source, where a transfer entropy is asked for.

    A shift hides that value. But a channel that came ready made is not shifted, so it has to ignore the value itself.
    """
    if data.quantity != "transfer_entropy":
        return
    for split, channel in zip(data.folds, channels, strict=True):
        if split.timing.shift > 0:
            continue
        trials = split.train[:32]
        changed = np.concatenate([trials.s[:, :-1], np.roll(trials.s[:, -1:], 1, axis=0)], axis=1)
        before, after = (
            channel.log_likelihood(trials.with_covariates(s), trials.x) for s in (trials.s, changed)
        )
        if not np.allclose(before, after):
            raise MlpwsError(
                "This channel reads the present value of the source, which a transfer entropy leaves out; use "
                f"{Option('quantity', 'directed_information')}, or let {Option('estimator', 'mlpws')} train a channel."
            )
