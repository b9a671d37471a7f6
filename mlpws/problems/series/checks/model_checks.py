"""Evidence, for the report, on how well a learned channel fits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mlpws.core.arrays import Floats, spread_indices
from mlpws.core.curves import Checks
from mlpws.core.means import mean_and_stderr
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.channels.scored import step_scores
from mlpws.runtime import seeds
from mlpws.runtime.torch_state import plain_modes
from mlpws.runtime.workers import claimed_cores

_MOST_STEPS = 30_000  # on which each log likelihood is measured
# Columns may have to be drawn one by one, and many of them fill the picture in few steps.
_MOST_DRAWS = 2000  # values that are generated for each trial
_FEWEST_DRAWN = 64  # steps that are generated, however many columns there are


def with_model_checks(
    checks: Checks, channels: Sequence[Channel], folds: Sequence[Split], seed: int | None
) -> Checks:
    """Add the channels' log likelihoods, and a way to generate responses from the last of them.

    The log likelihoods are means over all folds, so that easy and hard stretches count alike in training and testing.
    Without `seed` nothing is generated, as in a closed loop, where other responses would have met another stimulus.
    """
    found = []
    for channel, split in zip(channels, folds, strict=True):
        test = _sample(split.test)
        mismatched = replace(test, s=np.roll(test.s, len(test) // 2, axis=0))
        found.append(
            [_mean_log_likelihood(channel, part) for part in (_sample(split.train), test, mismatched)]
        )
    means, stderrs = np.mean(found, axis=0).T
    names = "training trials", "test trials", "test trials with their stimuli swapped"
    checks = replace(
        checks,
        log_likelihoods=dict(zip(names, means.tolist(), strict=True)),
        training_advantage=(float(means[0] - means[1]), math.hypot(*stderrs[:2]) / len(folds) ** 0.5),
    )
    if seed is None:
        return checks
    return replace(checks, generate=partial(_generated, channels[-1], _sample(folds[-1].test), seed))


def _sample(trials: Trials) -> Trials:
    return trials[spread_indices(len(trials), 1 + _MOST_STEPS // trials.s.shape[1])]


@plain_modes()
@claimed_cores()
def _generated(channel: Channel, test: Trials, seed: int) -> tuple[Floats, Floats] | None:
    """Return the recorded responses to the test stimuli and the channel's own, unless the channel runs away."""
    steps = max(_MOST_DRAWS // test.x.shape[2], _FEWEST_DRAWN)
    if steps < test.x.shape[1]:
        warmup = min(test.warmup, steps // 2)
        test = replace(test.window(test.warmup - warmup, steps), warmup=warmup)
    try:
        generated = channel.sample(test.for_channel.s, seeds.generator(seed, "model check"))
    except RunawayError:
        return None
    return test.x[:, test.warmup :], generated[:, test.warmup :]


def _mean_log_likelihood(channel: Channel, trials: Trials) -> tuple[float, float]:
    """Return the mean in nats a step, and its error, which is infinite if it cannot be measured."""
    values = step_scores(channel, trials).mean(axis=1)
    if len(np.unique(trials.groups)) < 3 or not np.isfinite(values).all():
        return float(values.mean()), math.inf
    mean, stderr = mean_and_stderr(values, trials.groups)
    return float(mean), float(stderr)
