"""How the time of an estimate is shared between particles, which close the gap, and trials, which shrink the errors."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.settings.smc import Bracketing

FEWEST_PARTICLES = 32
_WIDEST_GAP = 0.015  # between the bounds, as a share of the information, however few the trials are
_SMALL_GAP = 0.05  # in nats a trial; no long run is made to close it, however little information there is
# The default filter's nominal seconds of one core: as a rule, and for bounds that would otherwise be loose.
QUICK_SECONDS = 20.0
_LONG_SECONDS = 240.0
_FEW_TRIALS = 100  # at which a usual error is 4% of the rate
_FEWEST_TRIALS = 50
_LOOSE_GAP = 0.8 * POLICY.material  # which stays clear of a warning
_WIDE_GAP = 0.1  # which is as wide as the errors of even the fewest trials


class Measurement(NamedTuple):
    """What a run on some validation trials has shown. Information is in nats a trial."""

    information: Floats  # of each trial, midway between its bounds
    unit_gap: float  # the gap between the bounds times the particles, since it falls as they grow
    unit_seconds: float  # the nominal cost of one particle in one trial

    def stderr(self, trials: int) -> float:
        """Return the standard error that so many trials would have."""
        return float(self.information.std(ddof=1)) / math.sqrt(trials)


class Effort(NamedTuple):
    """The size of the run on the test trials."""

    particles: int
    trials: int

    def seconds(self, measured: Measurement) -> float:
        return self.particles * self.trials * measured.unit_seconds


@dataclass(frozen=True)
class Sharing:
    """What the user has asked of the run on the test trials."""

    smc: Bracketing  # which states the gap and the budget of one filter
    filters: int
    trials: int
    may_score_fewer: bool

    def effort(self, measured: Measurement) -> Effort:
        """Return the particles at which the gap is small, as far as the time allows, and the trials to score.

        The default filter first gives up trials if it may, and takes longer where its bounds would otherwise be loose.
        """
        smc, trials, size = self.smc, self.trials, abs(measured.information.mean())
        if smc.particles:
            return Effort(smc.particles, trials)
        small = min(self.filters * smc.gap_fraction * measured.stderr(trials), _WIDEST_GAP * size)
        small = max(small, POLICY.negligible / 4)
        budgeted = self._within(measured, self.filters * (smc.budget or math.inf), small, trials, trials)
        if not smc.is_default:
            return budgeted
        few, fewest = (_FEW_TRIALS, _FEWEST_TRIALS) if self.may_score_fewer else (trials, trials)
        efforts = (
            self._within(measured, QUICK_SECONDS, small, few, trials) if self.may_score_fewer else budgeted,
            self._within(measured, _LONG_SECONDS, max(_LOOSE_GAP * size, _SMALL_GAP), few, few),
            self._within(measured, _LONG_SECONDS, max(_WIDE_GAP * size, _SMALL_GAP), fewest, few),
        )
        return max(efforts, key=lambda each: each.particles)

    def _within(self, measured: Measurement, seconds: float, gap: float, fewest: int, most: int) -> Effort:
        """Return what comes nearest to a `gap` in so many `seconds`, on the `fewest` to the `most` trials."""
        wanted = max(16 * math.ceil(measured.unit_gap / gap / 16), FEWEST_PARTICLES)
        wanted, affordable = min(wanted, self.smc.max_particles), seconds / measured.unit_seconds
        trials = int(min(max(affordable / wanted, fewest), most))
        return Effort(int(min(wanted, max(affordable / trials, FEWEST_PARTICLES))), trials)
