"""The particle filter for a model with hidden variables: a reaction network, or Langevin equations.

It estimates the probability of the path of some observed variables, given the state at time zero. Each particle holds
the hidden ones. How it moves and is weighed between two stops is all that differs between `jumps.py` and
`diffusions.py`. A driven variable is drawn from its law at every `dt`, unless it is given.

The product Z of the mean weights is the likelihood of a forecaster that expects what the particles do on average. The
plain filter knows only the observed past, and no forecast from that beats the true one. The pinned filter has the
simulated hidden path in a slot that it does not know. It is the true forecast for one who also sees the particles, and
more knowledge never hurts. So over any stretch of time, and with any number of particles,

    E[ ln Z_plain ]  <=  E[ ln P ]  <=  E[ ln Z_pinned ].

Both sides also hold for the forecasts of some of the observed variables alone, which is what a transfer entropy asks
for.

A filter may *look ahead*: it then resamples by the weights times a guess of how well each particle will explain what is
observed next, and divides that guess out again. Any guess leaves the two sides valid, but only between times that no
guess looks across.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats, Integers, take_particles
from mlpws.models.laws.drive import Drive
from mlpws.models.laws.levels import LevelValue
from mlpws.models.reactions.network import Network
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.settings.smc import Scheme
from mlpws.smc.draws import independent
from mlpws.smc.resampling import RESAMPLERS, is_uneven
from mlpws.smc.streams import Streams


@dataclass(frozen=True, eq=False)
class View:
    """The part of a model that bears on one forecast."""

    hidden: list[str]  # the variables that are not observed, apart from driven ones
    observed: list[str]  # likewise; the scored ones come first
    driven: list[str]
    known: list[str]  # the scored and the given variables
    columns: list[int]  # of the first three kinds in the model's state
    reactions: Flags  # those that matter
    draws_input: bool  # since the driven variables matter, and are not given
    is_scored_apart: bool  # since the given variables have to weigh the particles too

    @classmethod
    def of(cls, links: Network, scored: Sequence[str], given: Sequence[str] = ()) -> "View":
        """Find what matters to forecasting the `scored` variables from their past and that of the `given` ones."""
        known = [*scored, *given]
        is_scored_apart = is_entangled(links, scored, given)
        causes = links.causes(known) if is_scored_apart else links.causes(scored, given)
        unknown = [name for name in links.species if name in causes.species and name not in known]
        hidden, observed = ([name for name in each if name not in links.driven] for each in (unknown, known))
        columns = links.columns([*hidden, *observed, *links.driven])
        return cls(
            hidden,
            observed,
            [*links.driven],
            known,
            columns,
            causes.reactions,
            hidden != unknown,
            is_scored_apart,
        )

    @property
    def names(self) -> list[str]:
        """The variables that a particle holds, in their order."""
        return [*self.hidden, *self.observed, *self.driven]

    @property
    def unknown(self) -> list[str]:
        """The variables in which the particles differ."""
        return [*self.hidden, *self.driven] if self.draws_input else self.hidden

    @property
    def is_exact(self) -> bool:
        """Whether nothing is left to draw, so that one particle gives the truth."""
        return not self.unknown


def is_entangled(links: Network, scored: Collection[str], given: Collection[str]) -> bool:
    """Whether the changes of the `given` variables tell of what drives the `scored` ones, and so must be weighed."""
    shared: Flags = links.causes(scored, given).reactions & links.causes(given, scored).reactions
    return bool(shared.any())


@dataclass
class Particles:
    """The particles of a block of trials."""

    states: Floats  # [trial, particle, variable]
    log_weights: Floats  # [trial, particle]
    slots: Integers  # [trial]; of the pinned particle, or -1 in a plain filter


class Stretch(NamedTuple):
    """The time between two stops of the filter."""

    span: tuple[float, float]
    switches: Floats  # the times within it at which the driven variables take new values
    inputs: Floats  # those values, [switch, trial, particle, feature]; with one particle if all share them


class Moved(NamedTuple):
    """What happened to the particles in a stretch."""

    increments: Floats  # of their log weights
    scores: Floats  # [trial]; the log probability, if some variables are scored apart
    lost: Integers | int = 0  # [trial]; observed jumps that no particle could have made
    drawn: Integers | int = 0  # [trial]; the hidden reactions of all particles


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """What one filter sees of a model, and how its particles move."""

    view: View
    program: "kernels.formulas.Program"

    @abstractmethod
    def propagate(self, course: Any, stretch: Stretch, particles: Particles, streams: Streams) -> Moved:
        """Move the particles through a stretch, along the observed part of the simulated `course`."""


class Block(NamedTuple):
    """Some simulated trials, as the filter follows them."""

    starts: Floats  # [trial, variable]
    course: Any  # all that happened, in the form that the model's own `Observation` reads
    drive: Drive | None = None
    dt: float = 1.0  # for which each value of the drive is held


class Trace(NamedTuple):
    """What a pass records for each stretch between two stops, all `[trial, stretch]`."""

    log_probability: Floats
    ess: Floats  # the effective sample size at its end, as a fraction of the particles
    resampled: Floats  # 1 where the particles were resampled
    lost: Floats
    drawn: Floats


# From the number of a stop and the particles there, to the logarithm of each one's guess, or None for no guess.
Guess = Callable[[int, Particles], Floats | None]


@dataclass(frozen=True)
class HiddenFilter:
    """The settings of a filter over the hidden variables of a model."""

    observation: Observation
    particles: int
    scheme: Scheme = field(default_factory=Scheme)

    def run(
        self, block: Block, stops: Floats, streams: Streams, pinned: bool, guess: Guess | None = None
    ) -> Trace:
        """Follow a block of trials. The filter may resample at each of the `stops`, and looks ahead by any `guess`."""
        view, trials = self.observation.view, len(block.starts)
        particles = Particles(
            np.ascontiguousarray(block.starts[:, None, view.columns].repeat(self.particles, axis=1)),
            np.zeros((trials, self.particles)),
            (streams.uniform() * self.particles).astype(np.int64) if pinned else np.full(trials, -1),
        )
        inputs = _Inputs(block, self.particles, view.draws_input)
        totals = np.full(trials, float(self.particles))  # which the next total weight is compared with
        trace = Trace(*np.zeros((len(Trace._fields), trials, len(stops))))
        for k, span in enumerate(pairwise([0.0, *stops.tolist()])):
            stop_if_abandoned()
            stretch = inputs.stretch(span, particles.slots, streams)
            moved = self.observation.propagate(block.course, stretch, particles, streams)
            trace.lost[:, k], trace.drawn[:, k] = moved.lost, moved.drawn
            before = totals
            peaks = kernels.weights.add_and_centre(particles.log_weights, moved.increments)
            weights = np.exp(particles.log_weights)
            totals, trace.ess[:, k] = kernels.weights.totals_and_ess(weights)
            trace.log_probability[:, k] = (
                moved.scores if view.is_scored_apart else peaks + np.log(totals / before)
            )
            if self.particles == 1 or (k + 1) % self.scheme.segment_length:
                continue
            log_guesses = None if guess is None else guess(k, particles)
            guessed_totals = totals
            if log_guesses is not None:
                weights *= np.exp(log_guesses)
                guessed_totals, trace.ess[:, k] = kernels.weights.totals_and_ess(weights)
            trace.resampled[:, k] = due = is_uneven(trace.ess[:, k], self.scheme.ess_threshold)
            rows = np.flatnonzero(due)
            ancestors = self._resample(particles, weights, rows, streams, pinned)
            inputs.select(rows, ancestors)
            particles.log_weights[rows] = (
                0 if log_guesses is None else -take_particles(log_guesses[rows], ancestors)
            )
            totals[rows] *= self.particles / guessed_totals[rows]
        return trace

    def _resample(
        self, particles: Particles, weights: Floats, rows: Integers, streams: Streams, pinned: bool
    ) -> Integers:
        """Resample the states of the trials in `rows`, and return their ancestors."""
        states = particles.states[rows]
        # All draw, so that no trial's random numbers depend on whether another was due.
        ancestors, slots = RESAMPLERS[self.scheme.resampling](
            weights[rows],
            states,
            particles.slots[rows] if pinned else None,
            lambda *shape: streams.uniform(*shape)[rows],
        )
        particles.states[rows] = take_particles(states, ancestors)
        if slots is not None:
            particles.slots[rows] = slots
        return ancestors


class _Inputs:
    """The values of the driven variables for the particles of a block: the simulated ones, or else fresh draws."""

    def __init__(self, block: Block, particles: int, is_drawn: bool) -> None:
        trials = len(block.starts)
        self._simulated = block.drive.during if block.drive else np.zeros((trials, 0, 0))
        self._times = block.dt * np.arange(self._simulated.shape[1])
        self._everyone = np.tile(np.arange(particles), (trials, 1))
        self._law = block.drive.start() if block.drive and is_drawn else None
        if self._law is not None:
            self._law.select(np.zeros_like(self._everyone))

    def stretch(self, span: tuple[float, float], slots: Integers, streams: Streams) -> Stretch:
        """Return a span of time with the inputs that begin within it. A pinned particle gets the simulated ones."""
        first, last = self._times.searchsorted(span)
        simulated = self._simulated[:, first:last].swapaxes(0, 1)
        if self._law is None:
            return Stretch(span, self._times[first:last], np.array(simulated[:, :, None], float, order="C"))
        pinned, features = np.flatnonzero(slots >= 0), simulated.shape[2]
        inputs = np.empty((last - first, *self._everyone.shape, features))
        for drawn, true in zip(inputs, simulated, strict=True):
            prior = self._law.next_value()
            if isinstance(prior, LevelValue):
                drawn[:] = prior.at_quantiles(streams.uniform(*drawn.shape[1:]))
            else:
                drawn[:] = prior.draw(independent(drawn.shape[1], features, None, streams))
            drawn[pinned, slots[pinned]] = true[pinned]
            self._law.advance(drawn)
        return Stretch(span, self._times[first:last], inputs)

    def select(self, rows: Integers, ancestors: Integers) -> None:
        """Follow a resampling of the trials in `rows`."""
        if self._law is not None:
            of_all = self._everyone.copy()
            of_all[rows] = ancestors
            self._law.select(of_all)
