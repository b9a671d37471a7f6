"""The particle filter for a reaction network, in continuous time.

It estimates the probability of the path of some observed species, given the state at time zero. Each particle holds the
hidden species. With a(t) the total propensity of the reactions that would change something observed,

    between observed jumps    it runs Gillespie's algorithm on the other reactions, and ln w falls by the integral of a
    at an observed jump       ln w gains the log of the propensities that could have made it, and it takes one of them

The product Z of the mean weights is the likelihood of a forecaster that expects each jump at the particles' mean
propensity. The plain filter knows only the observed past, and no forecast from that beats the true one. The pinned
filter has the simulated hidden path in a slot that it does not know. It is the true forecast for one who also sees the
particles, and more knowledge never hurts. So over any stretch of time, and with any number of particles,

    E[ ln Z_plain ]  <=  E[ ln P ]  <=  E[ ln Z_pinned ].

The left side holds for any forecaster. Hence the plain filter may keep a floor under its propensities, and a jump that
none of its particles could have made costs it much, but not everything. Both sides also hold for the forecasts of some
of the observed species alone, which is what a transfer entropy asks for.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats, Integers, take_particles
from mlpws.core.errors import MlpwsError
from mlpws.models.reactions.formulas import names_in, program_for
from mlpws.models.reactions.network import Network
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.settings.smc import Scheme
from mlpws.smc.resampling import RESAMPLERS, is_uneven
from mlpws.smc.streams import Streams

# The floor is this share of a reaction's mean rate, over the number of particles, so that it vanishes as the gap does.
_FLOOR = 0.1


@dataclass(frozen=True, eq=False)
class Observation:
    """What one filter sees of a network, which is cut down to the part that bears on it."""

    program: "kernels.formulas.Program"
    roles: "kernels.jumps.Roles"  # with the floors of a single particle
    columns: list[int]  # of the species that are kept, the hidden ones first
    is_exact: bool  # since nothing is hidden

    @classmethod
    def of(
        cls, network: Network, rates: Floats, scored: Sequence[str], given: Sequence[str] = ()
    ) -> "Observation":
        """Set up the forecast of the `scored` species, from their own past and that of the `given` ones.

        `rates` are the reactions' mean rates, roughly, and must not come from the trials that are scored.
        """
        observed = [*scored, *given]
        if is_entangled(network, scored, given):
            # The jumps of all observed species weigh the particles, and those of the scored ones are counted apart.
            causes = network.causes(observed)
            scored_kinds = _kinds(network, scored)
        else:
            causes = network.causes(scored, given)
            scored_kinds = np.zeros(0, np.int64)
        hidden = [name for name in network.species if name in causes.species and name not in observed]
        columns = network.columns([*hidden, *observed])
        is_seen = network.changing(observed)
        formulas = [
            each if is_kept else 0.0
            for each, is_kept in zip(network.propensities, causes.reactions, strict=True)
        ]
        is_unsure = np.array([not names_in(each).isdisjoint(hidden) for each in formulas])
        roles = kernels.jumps.Roles(
            hidden=np.flatnonzero(causes.reactions & ~is_seen).astype(np.uint64),
            seen=np.flatnonzero(causes.reactions & is_seen).astype(np.uint64),
            kinds=_kinds(network, observed),
            scored=scored_kinds,
            floors=np.where(is_unsure & is_seen, _FLOOR * rates, 0.0),
        )
        program = program_for(formulas, [*hidden, *observed], network.changes[:, columns])
        return cls(program, roles, columns, not hidden)


def is_entangled(network: Network, scored: Collection[str], given: Collection[str]) -> bool:
    """Whether the jumps of the `given` species tell of what drives the `scored` ones, so that they must be weighed."""
    shared: Flags = network.causes(scored, given).reactions & network.causes(given, scored).reactions
    return bool(shared.any())


def _kinds(network: Network, names: Sequence[str]) -> Integers:
    """Number the reactions, so that those which change these species alike get the same. The others get -1."""
    _, kinds = np.unique(network.changes[:, network.columns(names)], axis=0, return_inverse=True)
    return np.where(network.changing(names), kinds.ravel(), -1)


class JumpTrace(NamedTuple):
    """What a pass records for each stretch between two stops, all `[trial, stretch]`."""

    log_probability: Floats
    ess: Floats  # the effective sample size at its end, as a fraction of the particles
    resampled: Floats  # 1 where the particles were resampled
    lost: Floats  # observed jumps that no particle could have made
    drawn: Floats  # the hidden reactions of all particles


@dataclass(frozen=True)
class JumpFilter:
    """The settings of a filter over the hidden species of a network."""

    observation: Observation
    particles: int
    scheme: Scheme = field(default_factory=Scheme)

    def run(
        self,
        starts: Floats,
        events: "kernels.gillespie.Events",
        stops: Floats,
        streams: Streams,
        pinned: bool,
    ) -> JumpTrace:
        """Follow a block of trials from their `[trial, species]` counts. It may resample at each of the `stops`."""
        seen = self.observation
        count, particles = len(starts), self.particles
        floor_share = 0 if pinned else 1 / particles
        roles = seen.roles._replace(floors=seen.roles.floors * floor_share)
        counts = np.ascontiguousarray(starts[:, None, seen.columns].repeat(particles, axis=1))
        slots = (streams.uniform() * particles).astype(np.int64) if pinned else np.full(count, -1)
        log_weights = np.zeros((count, particles))
        totals = np.full(count, float(particles))
        cursors = events.firsts[:-1].copy()  # each trial's next event
        trace = JumpTrace(*np.zeros((len(JumpTrace._fields), count, len(stops))))
        for k, span in enumerate(pairwise([0.0, *stops.tolist()])):
            stop_if_abandoned()
            increments, scores, trace.lost[:, k], trace.drawn[:, k] = kernels.jumps.propagate(
                seen.program, roles, events, cursors, span, counts, log_weights, slots, streams.states
            )
            if trace.drawn[:, k].min() < 0:
                raise MlpwsError(
                    "The network explodes in some of the states that its hidden species can reach; check for reactions "
                    "that speed themselves up without limit."
                )
            before = totals
            peaks = kernels.weights.add_and_centre(log_weights, increments)
            weights = np.exp(log_weights)
            totals, trace.ess[:, k] = kernels.weights.totals_and_ess(weights)
            trace.log_probability[:, k] = scores if len(roles.scored) else peaks + np.log(totals / before)
            if particles > 1 and (k + 1) % self.scheme.segment_length == 0:
                due = is_uneven(trace.ess[:, k], self.scheme.ess_threshold)
                trace.resampled[:, k] = due
                rows = np.flatnonzero(due)
                # All draw, so that no trial's random numbers depend on whether another was due.
                ancestors, moved = RESAMPLERS[self.scheme.resampling](
                    weights[rows],
                    counts[rows],
                    slots[rows] if pinned else None,
                    lambda *shape, rows=rows: streams.uniform(*shape)[rows],
                )
                counts[rows] = take_particles(counts[rows], ancestors)
                if moved is not None:
                    slots[rows] = moved
                log_weights[rows] = 0
                totals[rows] = particles
        return trace
