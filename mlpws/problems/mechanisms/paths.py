"""Exact paths of a network, which are simulated again whenever their single reactions are needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.reactions.formulas import names_in
from mlpws.models.reactions.network import Network
from mlpws.runtime.workers import in_workers
from mlpws.smc.streams import Streams

# Reactions in one trial. So many take a second to simulate, and a thousand such trials take hours to filter.
_MOST_EVENTS = 10_000_000
_BLOCK = 32  # trials that a worker simulates at once


@dataclass(frozen=True, eq=False)
class Paths:
    """Some trials of a network, kept as what it takes to simulate them again.

    Each trial has a random stream of its own, so it does not depend on the others, nor on when it is sampled.
    """

    network: Network
    key: Sequence[int]  # of the random streams
    starts: Floats  # [trial, species]
    duration: float
    fired: Integers  # [trial, reaction]; how often

    def __len__(self) -> int:
        return len(self.starts)

    def first(self, count: int) -> "Paths":
        return replace(self, starts=self.starts[:count], fired=self.fired[:count])

    def events(self, trials: range) -> "kernels.gillespie.Events":
        """Simulate some trials again, and return the time and the kind of each of their reactions."""
        firsts = np.r_[0, self.fired[trials].sum(axis=1).cumsum()]
        events = kernels.gillespie.Events(np.empty(firsts[-1]), np.empty(firsts[-1], np.int32), firsts)
        _simulated(
            self.network, self.starts[trials], np.array([self.duration]), Streams(self.key, trials), events
        )
        return events


def simulate_paths(
    network: Network, count: int, burn_in: float, times: Floats, key: Sequence[int], columns: Sequence[int]
) -> tuple[Paths, Floats, Floats]:
    """Simulate `count` trials after a burn-in.

    Returns:
        The paths; the counts of the species in `columns` at the `times`, `[trial, time, column]`; and the counts of
        all species at the end.
    """

    def block(trials: range) -> tuple[Floats, Integers, Floats, Floats]:
        initial = np.tile(network.initial, (len(trials), 1))
        starts = _simulated(network, initial, np.array([float(burn_in)]), Streams((*key, 1), trials))[0][:, 0]
        samples, fired = _simulated(network, starts, times, Streams((*key, 2), trials))
        return starts, fired, samples[..., columns], samples[:, -1].copy()

    # One trial goes first and alone, so that a network that explodes is refused at once.
    blocks = [range(first, min(first + _BLOCK, count)) for first in range(1, count, _BLOCK)]
    first = block(range(1))
    with in_workers(block, blocks) as others:
        starts, fired, samples, ends = map(np.concatenate, zip(first, *others, strict=True))
    return Paths(network, (*key, 2), starts, float(times[-1]), fired), samples, ends


def _simulated(
    network: Network,
    starts: Floats,
    times: Floats,
    streams: Streams,
    events: "kernels.gillespie.Events | None" = None,
) -> tuple[Floats, Integers]:
    """Run Gillespie's algorithm, and return the counts at the `times` and how often each reaction fired.

    Any `events` are filled with the single reactions.
    """
    events = events or kernels.gillespie.Events(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int64))
    counts = np.array(starts, order="C")
    fired = np.zeros((len(starts), len(network.reactions)), np.int64)
    samples = np.empty((len(starts), len(times), len(network.species)))
    fault, trial, reaction = kernels.gillespie.simulate(
        network.program, counts, times, streams.states, _MOST_EVENTS, samples, fired, events
    )
    if fault:
        raise MlpwsError(_explained(network, fault, reaction, counts[trial], fired[trial]))
    return samples, fired


def _explained(network: Network, fault: int, reaction: int, counts: Floats, fired: Integers) -> str:
    """Put the kernel's `fault` into a sentence. `counts` and `fired` are those of the trial that it stopped."""
    name = network.reactions[reaction]
    if fault == kernels.gillespie.NEGATIVE_COUNT:
        species = network.species[counts.argmin()]
        return (
            f"The reaction {name} made the count of {species} negative; its rate must vanish with {species}."
        )
    if fault == kernels.gillespie.TOO_MANY_EVENTS:
        return (
            f"The network explodes, or is too fast to follow: one trial took over {_MOST_EVENTS:,} reactions, most "
            f"often {network.reactions[fired.argmax()]}, and reached {network.species[counts.argmax()]} = "
            f"{counts.max():.0f}; check its rates, or lower {Option('dataset.duration')} and "
            f"{Option('dataset.burn_in')}."
        )
    value = network.propensities_at(counts[None])[0, reaction]
    state = network.described(counts, names_in(network.propensities[reaction]))
    where = f" at {state}" if state else ""
    if value < 0:
        return (
            f"The reaction {name} has a negative propensity, {value:g}{where}; if that is the net rate of a reversible "
            "reaction, write the two directions apart."
        )
    return (
        f"The propensity of the reaction {name} is {value:g}{where}: it explodes, or its formula fails there."
    )
