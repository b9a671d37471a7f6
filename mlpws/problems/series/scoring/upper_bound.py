"""The upper bound of a result, for the scores that have one."""

from dataclasses import replace

from mlpws.core.arrays import Floats, Integers
from mlpws.core.means import mean_and_stderr
from mlpws.io.results.estimate import Estimate
from mlpws.problems.series.rate import secant_rates


def with_upper_bound(result: Estimate, upper: Floats, groups: Integers) -> Estimate:
    """Add the upper bound to a result, from each trial's upper score as `[trial, duration]`."""
    curve = result.curve
    means, stderrs = mean_and_stderr(upper, groups)
    rates = secant_rates(upper, curve.step, result.rate_start or 0, curve.step_time)
    bits, stderr = map(float, mean_and_stderr(rates, groups))
    return replace(
        result,
        mi_upper=float(means[-1]),
        mi_upper_stderr=float(stderrs[-1]),
        rate_bits_upper=bits,
        rate_bits_upper_stderr=stderr,
        bits_per_spike=None,  # few molecules only look like spikes
        bits_per_spike_stderr=None,
        curve=replace(curve, mi_upper=means, mi_upper_stderr=stderrs),
    )
