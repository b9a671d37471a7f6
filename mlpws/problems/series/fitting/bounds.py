"""A quick value of a channel's bound on validation trials, by which channels can be compared."""

from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.core.trials import Split
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.scored import astonishing_steps
from mlpws.models.channels.view import Viewed
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.fold_law import law_for
from mlpws.runtime import seeds
from mlpws.search.filters.judge import FEWEST_PARTICLES, in_pieces
from mlpws.search.filters.race import TWISTED, WIDENED, with_twist
from mlpws.search.filters.twists import TwistFitter
from mlpws.settings.inputs import FittedInput
from mlpws.smc.exact import exact_instead
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.passes import Pass, run_passes


def as_seen(data: Dataset, split: Split, channel: Channel) -> tuple[Split, Channel]:
    """Apply a channel's view to the trials, and return them with what remains of the channel.

    A law is fitted to the stimulus as the channel views it. But a declared law is of the stimulus as it was, and
    then the view of the stimulus stays in the channel.
    """
    if not isinstance(channel, Viewed):
        return split, channel
    if isinstance(data.input, FittedInput) or not channel.view.of_stimulus:
        return split.mapped(channel.view.of), channel.inner
    return split.mapped(channel.view.of_response.of), Viewed(channel.inner, channel.view.of_stimulus)


def validation_bounds(data: Dataset, split: Split, channel: Learned, seed: int) -> Floats:
    """Return the bound on each piece of the validation trials, in nats a step.

    The filter is not tuned, so this is the middle between its pinned and its plain value, which particles would reach
    if the two lie close.
    """
    split, seen = as_seen(data, split, channel)
    law = law_for(data, split, seen)
    first = ParticleFilter(law.process, seen, FEWEST_PARTICLES, WIDENED, blur=law.blur)
    trials = in_pieces(split.validation, POLICY.race_steps)
    exact = exact_instead(first, trials)
    if not exact:
        forecast = TwistFitter(first, split, data.hold, seeds.generator(seed, "validation bound")).forecast()
        first = with_twist(first, forecast, TWISTED) if forecast and forecast.horizon else first
    # As in the estimate itself, an outlier costs only so much.
    skipped = astonishing_steps(seen, trials)
    trials = replace(trials, skipped=skipped) if skipped.any() else trials
    cost = POLICY.skipping * skipped.sum(axis=1) / trials.length
    if exact:
        return np.asarray(exact.run(trials).information[:, -1] / trials.length - cost)
    (trace,) = run_passes([Pass.both_ways(seeds.stream_key(seed, "validation bound"), first, trials)])
    pinned, plain = trace.information[:, -1].reshape(2, -1) / trials.length - cost
    most = 2 * POLICY.material * abs(pinned.mean())
    return np.asarray(pinned + np.nan_to_num((plain - pinned) / 2).clip(-most, most))
