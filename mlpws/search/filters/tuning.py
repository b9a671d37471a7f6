"""Choosing among filters, and their number of particles, by their gap on validation trials."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlpws.core.arrays import spread_indices
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.search.race import Entrant, Race, select
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.gaps import quiet_gaps
from mlpws.smc.passes import Pass, run_passes
from mlpws.smc.work import step_seconds

FEWEST_PARTICLES = 32
# The gap is measured on few trials, so it is taken this many standard errors larger.
_CAUTION = 1.5
# Under this many nats a trial, the gap falls like 1/M, and need not be measured again.
_SMALL_GAP = 1.0
_JUMP = 4
# Particles pay as long as `_JUMP` times as many leave at most this share of the gap, or clearly raise the bound.
_PAYING_SHARE = 0.7
# A budget always allows this much for each step, so that more data never get fewer particles.
_LEAST_SECONDS_A_STEP = 6e-5
# A twisted filter runs the last steps again for each of two shorter durations, but never more than this share.
_MOST_REPEATED = 0.7
_FEWEST_TRIALS, _MOST_TRIALS, _FEWEST_STEPS, _LONGEST_PIECE = 16, 256, 4000, 130


@dataclass(frozen=True)
class Measured:
    particle_filter: ParticleFilter
    gap: float  # plain minus pinned, in nats a test trial; infinite if the filter failed
    spread: float  # of one test trial's information
    information: float = 0.0  # its mean


@dataclass(frozen=True)
class Tuner:
    key: Sequence[int]
    trials: Trials
    length: int  # of the test trials
    gap_per_spread: float  # the gap to stay under, in standard deviations of one trial's information
    steps: float  # that a chosen filter would take in all folds, without a twist
    fewest: int
    most: int
    budget: float | None  # in nominal seconds
    harmless: float = 0.0  # the share of the estimate under which a gap need not fall

    def measure(self, candidates: Sequence[ParticleFilter]) -> list[Measured]:
        passes = [
            Pass(self.key, each, self.trials, pinned) for each in candidates for pinned in (True, False)
        ]
        totals = [trace.information[:, -1] for trace in run_passes(passes)]
        measured, stretch = [], self.length / self.trials.length
        for candidate, pinned, plain in zip(candidates, totals[::2], totals[1::2], strict=True):
            with np.errstate(all="ignore"):
                gaps = quiet_gaps(plain - pinned)
                gap, spread = gaps.mean() + _CAUTION * gaps.std() / math.sqrt(len(gaps)), pinned.std()
            is_sound = np.isfinite([gap, spread]).all()
            measured.append(
                Measured(candidate, stretch * gap, stretch**0.5 * spread, stretch * pinned.mean())
                if is_sound
                else Measured(candidate, math.inf, 0)
            )
        return measured

    def race(self, measured: Sequence[Measured]) -> Race[Measured]:
        """To reach the target with the least work. The filter that comes closest sets that target for all."""
        spread = min(measured, key=lambda each: each.gap).spread
        candidates = [
            Entrant.of(_name(each), each.gap, partial(replace, each, spread=spread)) for each in measured
        ]
        return select(candidates, lambda each: -np.log([self.work(each)]))

    def best(self, measured: Sequence[Measured]) -> Measured:
        return self.race(measured).winner

    def work(self, measured: Measured) -> float:
        """Where every filter has failed, the estimate goes on with one, and says so."""
        return min(max(self.wanted(measured), self.fewest), 1e12) * self.seconds(measured.particle_filter)

    def wanted(self, measured: Measured) -> float:
        """The particles at which a gap that falls like 1/M would reach the target."""
        return (
            measured.particle_filter.particles
            * measured.gap
            / max(self.gap_per_spread * measured.spread, self.harmless * measured.information, 1e-6)
        )

    def seconds(self, particle_filter: ParticleFilter) -> float:
        """For each particle, in the whole estimate."""
        repeated = 2 * particle_filter.proposal.horizon / self.length if particle_filter.proposal else 0
        return self.steps * step_seconds(particle_filter) * (1 + min(repeated, _MOST_REPEATED))

    def affordable(self, measured: Measured) -> int:
        """As many particles as are wanted, within the limits."""
        count = min(self.wanted(measured), self.most)
        if self.budget is not None:
            allowed = max(self.budget, self.steps * _LEAST_SECONDS_A_STEP)
            count = min(count, allowed / self.seconds(measured.particle_filter))
        return int(np.clip(math.ceil(count / FEWEST_PARTICLES) * FEWEST_PARTICLES, self.fewest, self.most))

    def sized(self, measured: Measured) -> ParticleFilter:
        """With particles added until the gap should be small enough, or until they no longer pay."""
        while True:
            present, count = measured.particle_filter, self.affordable(measured)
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


def _name(measured: Measured) -> str:
    scheme = measured.particle_filter.scheme
    return f"{scheme.proposal} proposal, widened by {scheme.widening:g}, {scheme.resampling} resampling"


def tuning_trials(validation: Trials, test_trials: int) -> Trials:
    """About an eighth of the test data, which keeps the choice far cheaper than the estimate that it serves.

    Long windows are cut into pieces, each after a warm-up of its own: more trials measure a gap better, and
    fewer steps cost less.
    """
    return in_pieces(validation, max(test_trials * validation.length // 8, _FEWEST_STEPS))


def in_pieces(validation: Trials, steps: int) -> Trials:
    """About so many steps of them."""
    warmup = validation.warmup
    pieces = math.ceil(validation.length / _LONGEST_PIECE) if warmup else 1
    length = validation.length // pieces
    count = int(np.clip(steps // length, _FEWEST_TRIALS, _MOST_TRIALS))
    whole = validation[spread_indices(len(validation), math.ceil(count / pieces))]
    return Trials.joined([whole.window(piece * length, warmup + length) for piece in range(pieces)])
