"""The one result type of all estimators."""

import math
from dataclasses import dataclass, field
from typing import Literal, get_args

from mlpws.arrays import Floats, Integers

# From strongest to weakest.
Bound = Literal["strict", "asymptotic", "fitted-input", "none"]
BITS_PER_NAT = 1 / math.log(2)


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
class Checks:
    """What the report shows of the input's law and the model's fit. Arrays are `[trial, time, feature]`."""

    input_law: str | None = None
    innovations: Floats | None = None
    log_likelihoods: dict[str, float] = field(default_factory=dict)
    recorded: Floats | None = None
    generated: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    """The fields of result.json, and the curve. docs/results.md explains each."""

    format: int = 1
    estimator: str
    dataset: str
    simulated: bool
    generative: bool = False
    mi: float
    mi_stderr: float
    mi_plain: float | None = None
    gap_stderr: float | None = None
    bound: Bound
    rate_bits: float | None = None
    rate_bits_stderr: float | None = None
    rate_start: int | None = None
    time_unit: Literal["s", "step"]
    length: int
    warmup: int
    n_trials: int
    model: str | None = None
    folds: int = 1
    particles: int | None = None
    scheme: dict[str, str | float] | None = None
    seed: int
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    curve: Curve = field(repr=False, compare=False)
    checks: Checks = field(default_factory=Checks, repr=False, compare=False)  # not saved
    trial_rates: Floats | None = field(default=None, repr=False, compare=False)  # not saved
    ladder: Ladder | None = field(default=None, repr=False, compare=False)
