"""The parts of a result: its kind of bound, its curve, its local values, and the evidence for its checks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.encoding import Encoding
from mlpws.core.standings import Standing

# In what sense an estimate is a lower bound, from the strongest to the weakest. docs/reading-a-result.md explains each.
Bound = Literal["strict", "fitted-input", "asymptotic", "none"]
BITS_PER_NAT = 1 / math.log(2)
Epoch = tuple[str, int, float, float]  # a model, an epoch, and its training and validation loss


def weakest(*bounds: Bound) -> Bound:
    """Return the kind of bound that an estimate has if it rests on all of these."""
    return max(bounds, key=get_args(Bound).index)


@dataclass(frozen=True)
class Curve:
    """I(S_1:n; X_1:n) in nats against the length n, with the filter's diagnostics where it ran."""

    step: Integers
    time: Floats  # in the result's `time_unit`
    mi: Floats
    mi_stderr: Floats
    mi_plain: Floats | None = None
    ess: Floats | None = None  # the mean effective sample size, as a fraction of the particles
    resampled: Floats | None = None  # the share of trials that resampled
    bias: Floats | None = None  # how much of a Gaussian estimate is due to the finite sample
    slope: Floats | None = None  # of the estimate against 1/M, where it is extrapolated in the particles M
    slope_stderr: Floats | None = None
    fit_p_value: Floats | None = None  # of that line
    mi_upper: Floats | None = None  # an upper bound, for a reaction network or Langevin equations
    mi_upper_stderr: Floats | None = None

    @property
    def step_time(self) -> float:
        """The duration of one step, in the result's `time_unit`."""
        return float(self.time[-1] / self.step[-1])


@dataclass(frozen=True)
class Ladder:
    """The estimates behind an extrapolation, one row for each number of particles and length."""

    particles: Integers
    step: Integers
    plain: Floats
    plain_stderr: Floats
    pinned: Floats
    pinned_stderr: Floats


@dataclass(frozen=True)
class LocalValues:
    """What each scored step of the response adds to the information, with one row a step, in order of time."""

    trial: Integers  # counted from 0
    step: Integers  # the index within that trial
    time: Floats  # on the recording's own clock, in the result's `time_unit`
    bits: Floats
    settled: Flags  # False in the onset of a trial or window, which the rate leaves out


@dataclass(frozen=True)
class Spectrum:
    """The linear baseline against frequency. The area under it is the baseline's rate."""

    cycles: Floats  # the frequencies, in cycles a step
    bits: Floats  # for each cycle


@dataclass(frozen=True)
class Course:
    """How the rate changes along a recording."""

    stretches: Floats  # the rate in each trial or stretch
    rates: Floats  # the rate in each quarter of the recording
    stderrs: Floats  # of those four
    p_value: float  # of the quarters being alike


@dataclass(frozen=True)
class Checks:
    """The evidence that the report shows for a result. It is not stored. Arrays are `[trial, time, feature]`."""

    input_law: str | None = None  # in words
    # The noise from which the law would have made the stimulus. It is standard normal if the law is right.
    innovations: Floats | None = None
    fold_models: Sequence[str] = ()  # each fold's channel, described in full
    log_likelihoods: dict[str, float] = field(default_factory=dict)  # in nats a step, by the kind of trials
    # Gives the responses to some test stimuli and the channel's own, or None if that runs away. Only a report asks.
    generate: Callable[[], tuple[Floats, Floats] | None] | None = None
    # By how much the channel fits training trials better than test trials, in nats a step, and the error of that.
    training_advantage: tuple[float, float] = (0.0, 0.0)
    # A sample of the stimulus and the response, each `[time, feature]`.
    stretch: tuple[Floats, Floats] | None = None
    spectrum: Spectrum | None = None
    course: Course | None = None
    race: Sequence[Standing] = ()
    # Given the result, it works out what the learned channels encode. That takes a second, so only a report asks.
    read_encoding: Callable[..., Encoding] | None = None
