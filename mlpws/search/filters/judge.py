"""Judging particle filters by their gap on validation trials, and finding how many particles each needs.

The **gap** is the plain filter's estimate less the pinned one's. The true value lies between the two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import spread_indices
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.gaps import quiet_gaps
from mlpws.smc.passes import Pass, run_passes
from mlpws.smc.work import step_seconds

FEWEST_PARTICLES = 32
# The gap is measured on few trials, so it is taken this many standard errors larger.
_CAUTION = 0.5
# Under this many nats a trial, the gap falls like 1/M, and need not be measured again.
_SMALL_GAP = 1.0
_JUMP = 4  # the factor by which particles are added before the gap is measured again
# Particles pay as long as `_JUMP` times as many leave at most this share of the gap, or clearly raise the bound.
_PAYING_SHARE = 0.7
# A budget always allows this much for each step, so that more data never get fewer particles.
_LEAST_SECONDS_A_STEP = 6e-5
# For a recording, particles that take longer than so many nominal seconds have to reach only twice the target gap. On
# five real ones, halving them lowered the rate by at most a quarter of its error.
_QUICK_SECONDS = 2.0
# A twisted filter runs the last steps again for each of two shorter durations, but never more than this share.
_MOST_REPEATED = 0.7
_FEWEST_PIECES, _MOST_PIECES = 16, 256  # of the validation trials, on which a filter is judged
_LONGEST_PIECE = 130  # steps


@dataclass(frozen=True)
class Measured:
    """A filter, and what it gave on the validation trials, scaled to the length of a test trial."""

    particle_filter: ParticleFilter
    gap: float  # in nats; infinite if the filter failed
    spread: float  # the standard deviation of one trial's information
    information: float = 0.0  # its mean


@dataclass(frozen=True)
class FilterJudge:
    """Measures filters, and tells what each would cost to bring its gap under a target."""

    key: Sequence[int]  # of the random numbers
    trials: Trials
    length: int  # of the test trials
    gap_per_spread: float  # the gap to stay under, in standard deviations of one trial's information
    steps: float  # that a chosen filter would take in all folds, without a twist
    fewest: int  # particles
    most: int
    budget: float | None  # in nominal seconds
    # Whether these are a recording's default settings. Half of a gap is the pinned estimate's loss, and a model of a
    # recording loses several times that, so its gap need not fall as far.
    is_lenient: bool = False

    def measure(self, filters: Sequence[ParticleFilter]) -> list[Measured]:
        """Run each filter over the validation trials, both pinned and plain."""
        traces = run_passes([Pass.both_ways(self.key, each, self.trials) for each in filters])
        measured, stretch = [], self.length / self.trials.length
        for each, trace in zip(filters, traces, strict=True):
            pinned, plain = np.split(trace.information[:, -1], 2)
            with np.errstate(all="ignore"):
                gaps = quiet_gaps(plain - pinned)
                gap = gaps.mean() + _CAUTION * gaps.std() / math.sqrt(len(gaps))
                spread = pinned.std()
            if np.isfinite([gap, spread]).all():
                measured.append(Measured(each, stretch * gap, stretch**0.5 * spread, stretch * pinned.mean()))
            else:
                measured.append(Measured(each, math.inf, 0))
        return measured

    def wanted_particles(self, measured: Measured) -> float:
        """Return the particles at which a gap that falls like 1/M would reach the target."""
        return measured.particle_filter.particles * measured.gap / self._target_gap(measured)

    def _target_gap(self, measured: Measured) -> float:
        harmless = 2 * POLICY.negligible * measured.information if self.is_lenient else 0.0
        return max(self.gap_per_spread * measured.spread, harmless, 1e-6)

    def _worthwhile_particles(self, measured: Measured) -> float:
        """Return the particles that are wanted, or as few as half of them where the rest cost time and gain little."""
        wanted = self.wanted_particles(measured)
        if not self.is_lenient:
            return wanted
        # The gap has to stay well under that which gets a warning.
        room = POLICY.material / 2 * measured.information / self._target_gap(measured)
        quick = _QUICK_SECONDS / self.seconds_a_particle(measured.particle_filter)
        return min(wanted, max(wanted / float(np.clip(room, 1, 2)), quick))

    def affordable_particles(self, measured: Measured) -> int:
        """Return as many particles as are wanted, within the limits and the budget."""
        count = min(self._worthwhile_particles(measured), self.most)
        if self.budget is not None:
            allowed = max(self.budget, self.steps * _LEAST_SECONDS_A_STEP)
            count = min(count, allowed / self.seconds_a_particle(measured.particle_filter))
        return int(np.clip(math.ceil(count / FEWEST_PARTICLES) * FEWEST_PARTICLES, self.fewest, self.most))

    def seconds_a_particle(self, particle_filter: ParticleFilter) -> float:
        """Return the nominal seconds that each particle adds to the whole estimate."""
        repeated = 2 * particle_filter.proposal.horizon / self.length if particle_filter.proposal else 0
        return self.steps * step_seconds(particle_filter) * (1 + min(repeated, _MOST_REPEATED))

    def seconds_to_target(self, measured: Measured) -> float:
        """Return the nominal seconds with all the particles that are wanted.

        They are finite even for a filter that has failed. Where all have, the estimate goes on with one, and says so.
        """
        particles = min(max(self.wanted_particles(measured), self.fewest), 1e12)
        return particles * self.seconds_a_particle(measured.particle_filter)

    def with_enough_particles(self, measured: Measured) -> ParticleFilter:
        """Add particles until the gap should be small enough, or until they no longer pay."""
        while True:
            present, count = measured.particle_filter, self.affordable_particles(measured)
            is_small = measured.gap * self.trials.length / self.length < _SMALL_GAP
            if is_small or count < 2 * _JUMP * present.particles or self.fewest == self.most:
                return replace(present, particles=count)
            (larger,) = self.measure([replace(present, particles=_JUMP * present.particles)])
            has_risen = larger.information - measured.information > POLICY.material * abs(
                measured.information
            )
            if self.budget is not None and larger.gap > _PAYING_SHARE * measured.gap and not has_risen:
                return larger.particle_filter
            measured = larger


def in_pieces(validation: Trials, steps: int, fewest: int = _FEWEST_PIECES) -> Trials:
    """Return about so many steps of these trials, with long windows cut into pieces, and no fewer than `fewest`.

    Each piece follows a warm-up of its own. More trials measure a gap better, and fewer steps cost less.
    """
    warmup = validation.warmup
    pieces = math.ceil(validation.length / _LONGEST_PIECE) if warmup else 1
    length = validation.length // pieces
    count = int(np.clip(steps // length, fewest, _MOST_PIECES))
    whole = validation[spread_indices(len(validation), math.ceil(count / pieces))]
    return Trials.joined([whole.window(piece * length, warmup + length) for piece in range(pieces)])
