"""The race among powers of a channel. Any power gives a bound, and one below 1 tempers a model that is too sure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.parts import Part, timed
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.trials import Trials
from mlpws.search.filters.judge import FEWEST_PARTICLES, in_pieces
from mlpws.search.race import Candidate, Race, select
from mlpws.smc.exact import exact_instead
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.passes import Pass, run_passes

TEMPERING = Part("filter.tempering", "A channel that is too sure of itself, or too sharp for the particles")
_POWERS = (1.0, 0.75, 0.55, 0.35, 0.2, 0.1, 0.03)
_MOST_PARTICLES = 4 * FEWEST_PARTICLES
_FEWEST_TRIALS = 8  # however long they are; all powers share their random numbers, so a few tell them apart


class PowerChoice(NamedTuple):
    power: float = 1.0
    gain: float = 0.0  # of the bound over that at a power of 1, in nats a step
    table: Sequence[Standing] = ()


def power_race(chosen: ParticleFilter, validation: Trials, key: Sequence[int]) -> PowerChoice:
    """Lower the power for as long as that raises the pinned bound on the validation trials."""
    if not TEMPERING.is_on:
        return PowerChoice()
    trials = in_pieces(validation, POLICY.race_steps // 2, _FEWEST_TRIALS)
    with timed([TEMPERING]):
        # Fewer particles favour a lower power. So where the fewest keep a power of 1, more would too.
        race = None
        if chosen.particles > FEWEST_PARTICLES and not exact_instead(chosen, trials):
            race = _race(replace(chosen, particles=FEWEST_PARTICLES), trials, key, _POWERS[:2])
        if race is None or race.winner < 1:
            race = _race(
                replace(chosen, particles=min(chosen.particles, _MOST_PARTICLES)), trials, key, _POWERS
            )
    if race.winner < 1:
        TEMPERING.note_use()
    gain = float(race.leader.scores.mean() - race.entries[0].scores.mean()) if race.entries[0].slices else 0.0
    return PowerChoice(race.winner, gain, race.table(""))


def _race(
    particle_filter: ParticleFilter, trials: Trials, key: Sequence[int], powers: Sequence[float]
) -> Race[float]:
    # The first two always run, and one pass over both has half the calls of Python.
    known = dict(zip(powers, _pinned_bounds(particle_filter, trials, key, powers[:2]), strict=False))

    def score(power: float) -> Floats:
        return known[power] if power in known else _pinned_bounds(particle_filter, trials, key, [power])[0]

    def next_lower(power: float) -> list[Candidate[float]]:
        return [_candidate(each) for each in powers if each < power][:1]

    return select([_candidate(1.0)], score, moves=[next_lower])


def _candidate(power: float) -> Candidate[float]:
    return Candidate.of(f"power {power:g}", -power, lambda: power)


def _pinned_bounds(
    particle_filter: ParticleFilter, trials: Trials, key: Sequence[int], powers: Sequence[float]
) -> list[Floats]:
    """Return each trial's bound at each power, in nats a step."""
    exact = [exact_instead(replace(particle_filter, power=each), trials) for each in powers]
    if all(exact):
        return [each.run(trials).information[:, -1] / trials.length for each in exact if each]
    repeated = trials[np.arange(len(trials)).repeat(len(powers))]
    (trace,) = run_passes([Pass(key, particle_filter, repeated, True, powers=powers)])
    return list(trace.information[:, -1].reshape(-1, len(powers)).T / trials.length)
