"""Exact paths of a reaction network, by Gillespie's algorithm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.laws.drive import Drive
from mlpws.models.reactions.formulas import names_in
from mlpws.models.reactions.network import Network
from mlpws.problems.mechanisms.paths import Paths, Simulation, formula_seconds
from mlpws.runtime.workers import in_workers
from mlpws.settings.quantities import Quantity
from mlpws.smc.jumps import JumpObservation
from mlpws.smc.streams import Streams

# Reactions in one trial. So many take a second to simulate, and a thousand such trials take hours to filter.
_MOST_EVENTS = 10_000_000
_BLOCK = 32  # trials that a worker simulates at once
# Nominal seconds of one particle: to draw a reaction, to be scored apart, and for each reaction in a sum.
_SECONDS_DRAWN = 2e-8
_SECONDS_SCORED = 4e-8
_SECONDS_SUMMED = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class ReactionPaths(Paths):
    """Some trials of a network. Unless it is driven, they do not depend on when they are sampled."""

    network: Network
    fired: Integers  # [trial, reaction]; how often

    @property
    def links(self) -> Network:
        return self.network

    @property
    def values_a_trial(self) -> float:
        return float(self.fired.sum() / len(self))

    def first(self, count: int) -> Self:
        return replace(super().first(count), fired=self.fired[:count])

    def course(self, trials: range) -> "kernels.gillespie.Events":
        """Return the time and the kind of each reaction in some trials."""
        firsts = np.r_[0, self.fired[trials].sum(axis=1).cumsum()]
        events = kernels.gillespie.Events(np.empty(firsts[-1]), np.empty(firsts[-1], np.int32), firsts)
        times = self.times if self.drive else self.times[-1:]
        _simulated(
            self.network, self.starts[trials], times, self.inputs(trials), Streams(self.key, trials), events
        )
        return events

    def check_quantity(self, stimulus: Sequence[str], response: Sequence[str], quantity: Quantity) -> None:
        both = self.network.changing(stimulus) & self.network.changing(response)
        if quantity != "transfer_entropy" and both.any():
            raise MlpwsError(
                f"The reaction {self.network.reactions[both.argmax()]} changes the stimulus and the response at one "
                f"instant, so in continuous time their {quantity.replace('_', ' ')} is infinite; use "
                f"{Option('quantity', 'transfer_entropy')}."
            )

    def observation(self, scored: Sequence[str], given: Sequence[str] = ()) -> JumpObservation:
        rates = (self.fired.sum(axis=0) + 1) / (len(self) * self.duration)
        return JumpObservation.of(self.network, rates, scored, given)

    def seconds_a_particle(self, observation: JumpObservation) -> float:
        fired, roles = self.fired.mean(axis=0), observation.roles
        refresh = formula_seconds(observation) + _SECONDS_SUMMED * observation.view.reactions.sum()
        interruptions = fired[roles.kinds >= 0].sum() + (len(self.times) if self.drive else 0)
        scoring = _SECONDS_SCORED if observation.view.is_scored_apart else 0
        # Particles that draw a reaction are picked from a list, which takes about twice as long as a whole row.
        return float(
            (_SECONDS_DRAWN + 2 * refresh) * fired[roles.hidden].sum() + (refresh + scoring) * interruptions
        )


def simulate_paths(
    network: Network,
    count: int,
    burn_in: float,
    times: Floats,
    key: Sequence[int],
    columns: Sequence[int],
    drive: Drive | None = None,
) -> Simulation:
    """Simulate `count` trials after a burn-in, and sample the species in `columns` at the `times`.

    Each value of a `drive` is held until one of those times, which then have to be evenly spaced.
    """

    def block(trials: range) -> tuple[Floats, Integers, Floats, Floats]:
        starts = np.tile(network.initial, (len(trials), 1))
        before: Floats = np.zeros((len(trials), 0, 0))
        during = before
        settling = np.array([float(burn_in)])
        if drive:
            before, during = drive.before[trials], drive.during[trials]
            settling = times[0] * np.arange(1, before.shape[1] + 1)
        if burn_in:
            starts = _simulated(network, starts, settling, before, Streams((*key, 1), trials))[0][
                :, -1
            ].copy()
        if drive:  # since the file's own value may be one at which the formulas fail
            starts[:, network.columns(network.driven)] = during[:, 0]
        samples, fired = _simulated(network, starts, times, during, Streams((*key, 2), trials))
        return starts, fired, samples[..., columns], samples[:, -1].copy()

    # One trial goes first and alone, so that a network that explodes is refused at once.
    blocks = [range(first, min(first + _BLOCK, count)) for first in range(1, count, _BLOCK)]
    first = block(range(1))
    with in_workers(block, blocks) as others:
        starts, fired, samples, ends = map(np.concatenate, zip(first, *others, strict=True))
    paths = ReactionPaths(
        network=network,
        key=(*key, 2),
        starts=starts,
        times=times,
        columns=columns,
        samples=samples,
        drive=drive,
        fired=fired,
    )
    return Simulation(paths, ends)


def _simulated(
    network: Network,
    starts: Floats,
    times: Floats,
    inputs: Floats,
    streams: Streams,
    events: "kernels.gillespie.Events | None" = None,
) -> tuple[Floats, Integers]:
    """Run Gillespie's algorithm, and return the counts at the `times` and how often each reaction fired.

    Any `events` are filled with the single reactions.
    """
    events = events or kernels.gillespie.Events(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int64))
    counts, inputs = (np.array(each, float, order="C") for each in (starts, inputs))
    if network.driven:
        counts[:, network.columns(network.driven)] = inputs[:, 0]
    fired = np.zeros((len(starts), len(network.reactions)), np.int64)
    samples = np.empty((len(starts), len(times), len(network.species)))
    fault, trial, reaction = kernels.gillespie.simulate(
        network.program, counts, times, inputs, streams.states, _MOST_EVENTS, samples, fired, events
    )
    if fault:
        raise MlpwsError(_explained(network, fault, reaction, counts[trial], fired[trial]))
    return samples, fired


def _explained(network: Network, fault: int, reaction: int, counts: Floats, fired: Integers) -> str:
    """Put the kernel's `fault` into a sentence. `counts` and `fired` are those of the trial that it stopped."""
    if fault == kernels.gillespie.TOO_MANY_EVENTS:
        return (
            f"The network explodes, or is too fast to follow: one trial took over {_MOST_EVENTS:,} reactions, most "
            f"often {network.reactions[fired.argmax()]}, and reached {network.species[counts.argmax()]} = "
            f"{counts.max():.0f}; check its rates, or lower {Option('dataset.duration')} and "
            f"{Option('dataset.burn_in')}."
        )
    name, read = network.reactions[reaction], names_in(network.propensities[reaction])
    value = network.propensities_at(counts[None])[0, reaction]
    state = network.described(counts, read)
    where = f" at {state}" if state else ""
    if (counts[network.columns([each for each in network.driven if each in read])] < 0).any():
        return (
            f"The input went below zero, and the reaction {name} has the propensity {value:g}{where}; give the input "
            f"levels or a mean that keep it positive, or {Option('input.marginal', 'log_normal')}."
        )
    if value < 0:
        return (
            f"The reaction {name} has a negative propensity, {value:g}{where}; if that is the net rate of a reversible "
            "reaction, write the two directions apart."
        )
    return (
        f"The propensity of the reaction {name} is {value:g}{where}: it explodes, or its formula fails there."
    )
