"""Evidence, for the report, on how well a learned channel fits."""

from dataclasses import replace

import numpy as np

from mlpws.analysis.curves import Checks
from mlpws.channels.protocol import Channel
from mlpws.channels.runaway import RunawayError
from mlpws.data.dataset import Split
from mlpws.trials import Trials

_MOST_STEPS = 30_000


def with_model_checks(checks: Checks, channel: Channel, split: Split, rng: np.random.Generator) -> Checks:
    train, test = (part[: 1 + _MOST_STEPS // part.s.shape[1]] for part in (split.train, split.test))
    mismatched = replace(test, s=np.roll(test.s, len(test) // 2, axis=0))
    named = {
        "training trials": train,
        "test trials": test,
        "test trials with their stimuli swapped": mismatched,
    }
    checks = replace(
        checks, log_likelihoods={name: _mean_log_likelihood(channel, part) for name, part in named.items()}
    )
    try:
        generated = channel.sample(test.s, rng)
    except RunawayError:
        return checks
    return replace(checks, recorded=test.x[:, test.warmup :], generated=generated[:, test.warmup :])


def _mean_log_likelihood(channel: Channel, trials: Trials) -> float:
    return float(channel.log_likelihood(trials.s, trials.x)[:, trials.warmup :].mean())
