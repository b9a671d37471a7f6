"""The parts of a result: its kind of bound, its curve, and the evidence for its checks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from mlpws.core.arrays import Floats, Integers
from mlpws.core.standings import Standing

# From strongest to weakest.
Bound = Literal["strict", "fitted-input", "asymptotic", "none"]
BITS_PER_NAT = 1 / math.log(2)
Epoch = tuple[str, int, float, float]  # a model, an epoch, and its training and validation loss


def weakest(*bounds: Bound) -> Bound:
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
    slope: Floats | None = None  # c(n) of an extrapolation in 1/M
    slope_stderr: Floats | None = None
    fit_p_value: Floats | None = None
    mi_upper: Floats | None = None  # an upper bound, for a reaction network
    mi_upper_stderr: Floats | None = None

    @property
    def step_time(self) -> float:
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
class Spectrum:
    """The linear baseline's bits for each unit of frequency."""

    cycles: Floats  # a step
    bits: Floats


@dataclass(frozen=True)
class Course:
    """The rate along a recording."""

    stretches: Floats  # each one's own
    rates: Floats  # in each quarter
    stderrs: Floats
    p_value: float  # of the quarters being alike


@dataclass(frozen=True)
class Checks:
    """What the report shows of the input's law and the model's fit. Arrays are `[trial, time, feature]`."""

    input_law: str | None = None
    innovations: Floats | None = None
    log_likelihoods: dict[str, float] = field(default_factory=dict)
    recorded: Floats | None = None
    generated: Floats | None = None
    training_advantage: tuple[float, float] = (0.0, 0.0)  # over test trials, in nats a step, with its error
    stretch: tuple[Floats, Floats] | None = None  # of the stimulus and the response, `[time, feature]`
    spectrum: Spectrum | None = None
    course: Course | None = None
    race: Sequence[Standing] = ()
