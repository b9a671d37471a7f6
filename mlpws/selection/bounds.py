"""Choices that the bound itself makes, on validation trials: among the last few channels, and of the power."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws import seeds
from mlpws.arrays import Floats
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.scored import astonishing_steps
from mlpws.models.channels.view import Viewed
from mlpws.passes import Pass, run_passes
from mlpws.planning.dataset import Dataset
from mlpws.policy import POLICY
from mlpws.selection.filter_race import TWISTED, WIDENED, twisted
from mlpws.selection.input_law import law_for
from mlpws.selection.race import Entrant, Race, select
from mlpws.selection.tuning import FEWEST_PARTICLES, in_pieces
from mlpws.selection.twists import TwistFitter
from mlpws.settings.inputs import FittedInput
from mlpws.smc.exact import exact_instead
from mlpws.smc.filter import ParticleFilter
from mlpws.trials import Split, Trials

_POWERS = (1.0, 0.75, 0.55, 0.35, 0.2, 0.1, 0.03)


def as_seen(data: Dataset, split: Split, channel: Channel) -> tuple[Split, Channel]:
    """A law is fitted to the stimulus as a channel views it. A declared one is of the stimulus as it was."""
    if not isinstance(channel, Viewed):
        return split, channel
    if isinstance(data.input, FittedInput) or not channel.view.of_stimulus:
        return split.mapped(channel.view.of), channel.inner
    return split.mapped(channel.view.of_response.of), Viewed(channel.inner, channel.view.of_stimulus)


def validation_bounds(data: Dataset, split: Split, channel: Learned, seed: int) -> Floats:
    """In nats a step, on each piece of the validation trials.

    The filter is not tuned, so this is the middle between its pinned and its plain value, which particles would reach
    if the two lie close.
    """
    split, seen = as_seen(data, split, channel)
    first = ParticleFilter(law_for(data, split, seen), seen, FEWEST_PARTICLES, WIDENED)
    trials = in_pieces(split.validation, POLICY.race_steps)
    if not exact_instead(first, trials):
        forecast = TwistFitter(first, split, data.hold, seeds.generator(seed, "final")).forecast()
        first = twisted(first, forecast, TWISTED) if forecast and forecast.horizon else first
    # As in the estimate itself, an outlier costs only so much.
    skipped = astonishing_steps(seen, trials)
    trials = replace(trials, skipped=skipped) if skipped.any() else trials
    cost = POLICY.skipping * skipped.sum(axis=1) / trials.length
    pinned, *plain = (
        each - cost for each in _bounds(first, trials, seeds.stream_key(seed, "final"), (True, False))
    )
    most = 2 * POLICY.material * abs(pinned.mean())
    return pinned + np.nan_to_num((plain[0] - pinned) / 2).clip(-most, most) if plain else pinned


def power_race(chosen: ParticleFilter, validation: Trials, key: Sequence[int]) -> Race[float]:
    """Any power of a channel gives a bound, and one below 1 tempers a model that is too sure of itself."""
    trials = in_pieces(validation, POLICY.race_steps // 2)

    def lower(power: float) -> list[Entrant[float]]:
        return [_power(each) for each in _POWERS if each < power][:1]

    def race(particles: int) -> Race[float]:
        def score(power: float) -> Floats:
            return _bounds(replace(chosen, power=power, particles=particles), trials, key, (True,))[0]

        return select([_power(1.0)], score, changes=[lower])

    # Fewer particles favour a lower power, so a few are enough to show that none is needed.
    quick = race(few := min(chosen.particles, 2 * FEWEST_PARTICLES))
    return quick if quick.winner == 1 or few == chosen.particles else race(chosen.particles)


def _power(power: float) -> Entrant[float]:
    return Entrant.of(f"power {power:g}", -power, lambda: power)


def _bounds(
    particle_filter: ParticleFilter, trials: Trials, key: Sequence[int], pins: Sequence[bool]
) -> list[Floats]:
    exact = exact_instead(particle_filter, trials)
    traces = (
        [exact.run(trials)]
        if exact
        else run_passes([Pass(key, particle_filter, trials, each) for each in pins])
    )
    return [each.information[:, -1] / trials.length for each in traces]
