"""Choices that the bound itself makes, on validation trials: among the last few channels, and of the power."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.scored import astonishing_steps
from mlpws.models.channels.view import Viewed
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.input_law import BlurredLaw, law_for
from mlpws.runtime import seeds
from mlpws.search.filters.race import TWISTED, WIDENED, twisted
from mlpws.search.filters.tuning import FEWEST_PARTICLES, in_pieces
from mlpws.search.filters.twists import TwistFitter
from mlpws.search.race import Entrant, Race, select
from mlpws.settings.inputs import FittedInput
from mlpws.smc.exact import exact_instead
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.passes import Pass, run_passes

_POWERS = (1.0, 0.75, 0.55, 0.35, 0.2, 0.1, 0.03)


def as_seen(data: Dataset, split: Split, channel: Channel) -> tuple[Split, Channel]:
    """A law is fitted to the stimulus as a channel views it. A declared one is of the stimulus as it was."""
    if not isinstance(channel, Viewed):
        return split, channel
    if isinstance(data.input, FittedInput) or not channel.view.of_stimulus:
        return split.mapped(channel.view.of), channel.inner
    return split.mapped(channel.view.of_response.of), Viewed(channel.inner, channel.view.of_stimulus)


def validation_bounds(
    data: Dataset, split: Split, channel: Learned, seed: int, laws: dict[str, BlurredLaw] | None = None
) -> Floats:
    """In nats a step, on each piece of the validation trials.

    The filter is not tuned, so this is the middle between its pinned and its plain value, which particles would reach
    if the two lie close. Channels that see the same trials share their law through `laws`.
    """
    split, seen = as_seen(data, split, channel)
    laws = {} if laws is None else laws
    if (key := split.train.digest) not in laws:
        laws[key] = law_for(data, split, seen)
    first = ParticleFilter(laws[key].process, seen, FEWEST_PARTICLES, WIDENED, blur=laws[key].blur)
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

    def race(particles: int, first: float, powers: Sequence[float]) -> Race[float]:
        # The first two always run, and one pass over both has half the calls of Python.
        pair, sized = powers[powers.index(first) :][:2], replace(chosen, particles=particles)
        known = dict(zip(pair, _tempered_bounds(sized, trials, key, pair), strict=True))

        def score(power: float) -> Floats:
            return known[power] if power in known else _tempered_bounds(sized, trials, key, [power])[0]

        def following(power: float) -> list[Entrant[float]]:
            return [_power(each) for each in powers[powers.index(power) + 1 :][:1]]

        return select([_power(first)], score, changes=[following])

    if chosen.particles <= 4 * FEWEST_PARTICLES:
        return race(chosen.particles, 1.0, _POWERS)
    # Fewer particles favour a lower power. So a few find the lowest that could pay, and all go up from there.
    quick = race(2 * FEWEST_PARTICLES, 1.0, _POWERS)
    return quick if quick.winner == 1 else race(chosen.particles, quick.winner, _POWERS[::-1])


def _power(power: float) -> Entrant[float]:
    return Entrant.of(f"power {power:g}", -power, lambda: power)


def _tempered_bounds(
    particle_filter: ParticleFilter, trials: Trials, key: Sequence[int], powers: Sequence[float]
) -> list[Floats]:
    """The pinned bound at each power."""
    if exact_instead(particle_filter, trials):
        return [_bounds(replace(particle_filter, power=each), trials, key, (True,))[0] for each in powers]
    repeated = trials[np.arange(len(trials)).repeat(len(powers))]
    (trace,) = run_passes([Pass(key, particle_filter, repeated, True, powers=powers)])
    return list(trace.information[:, -1].reshape(-1, len(powers)).T / trials.length)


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
