"""The full rate: what the bound would be if the channel knew all that the stimulus decides.

The other repeats of a stimulus tell what any model could know of it. So each repeat is predicted twice, by the channel
alone and with the help of the others, and what that help gains in log likelihood is what the bound has missed:

    full rate = bound + E[ ln Q(x | s, other repeats) - ln Q(x | s) ]

- The first prediction may correct itself in all ways that need no other repeat, such as by the response's own past.
  Those would help the marginal as much, and so are no information.
- The gain grows with the number R of other repeats, and is extrapolated along G R / (R + b). That is a line in 1/R for
  many repeats, and unlike a line it is zero for none.
- Both terms are means over the law of the stimulus. The gain's is over the repeated stimulus alone, which is a short
  sample of that law, and its error says so. The bound need not come from the same data.

It is an estimate, and no bound in either direction.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.estimate import Estimate
from mlpws.problems.series.checks.drift import independent_groups
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.repeats.gains import Gains, gains_from_others
from mlpws.problems.series.repeats.gathering import Repeats, holds_repeats, repeats_in
from mlpws.runtime import seeds

# Values of the response that are predicted: as many as the estimate scored, within these limits on error and cost.
_VALUES = 250_000, 2_000_000
_ENOUGH_REPEATS = 32  # with which the simulated retina's extrapolated gain was 6% below that with 136
_MOST_FACTOR = (
    2.0  # by which extrapolation may raise the gain; beyond it, the repeats show too little of the curve
)
# The share of the extrapolated part that counts as its error. On simulated cells the miss was mostly less, and at worst
# twice that part.
_DOUBT = 0.5
_MOST_EXTRAPOLATED = 0.15  # of the full rate, from which the repeats count as too few
_MOST_UNLIKE = (
    0.2  # of a signal's size, by which repeats may differ from the other data; a gain changes about as much
)
_SIGMAS = 2.0  # standard errors, from which a full rate is clear enough to take a share of


@dataclass(frozen=True)
class FullRate:
    """The full rate and what it rests on, in bits per unit of time."""

    bits: float
    stderr: float
    share: float | None  # of it that the bound reaches; None unless it is clearly above zero
    share_stderr: float | None
    repeats: int
    counts: Integers  # the numbers of other repeats that were tried
    gains: Floats  # over the bound, with each of those
    gain_stderrs: Floats
    findings: list[Finding]
    is_settled: bool  # whether the repeats are enough, and like the other data


def as_scored(data: Dataset, bound: Estimate) -> Dataset:
    """Return the data at the shifts of an estimate's channels, which its race may have moved."""
    shifts = [each.timing.shift for each in bound.channels]
    if data.realigned is None or shifts == [split.timing.shift for split in data.folds]:
        return data
    return data.at_shifts(shifts)


def with_full_rate(bound: Estimate, data: Dataset, seed: int) -> Estimate:
    """Give an estimate its full rate, if the data hold repeats from which that can be told."""
    has_rate = bound.has_lasting_rate and is_quotable(bound) and not data.is_conditioned
    if not (has_rate and bound.channels and holds_repeats(data)):
        return bound
    try:
        data = as_scored(data, bound)
        full = full_rate(bound, data, repeats_in(data), seed, is_brief=True)
    except MlpwsError:  # the repeats are too few or do not suit, and `tightness` would say how
        return bound
    if full.share is None or not full.is_settled:
        return bound
    return replace(bound, full_rate_bits=full.bits, full_rate_bits_stderr=full.stderr, n_repeats=full.repeats)


def full_rate(
    bound: Estimate, data: Dataset, repeats: Repeats, seed: int, is_brief: bool = False
) -> FullRate:
    """Estimate the full rate from the repeats, and from a bound whose channels were not trained on their windows.

    Of too many responses, some windows are left out. If it `is_brief` and they are still too many, so are some repeats.
    """
    scored = sum(split.test.steps for split in data.folds) * len(data.cells)
    most_values = int(np.clip(scored, *_VALUES))
    repeats = repeats.thinned(most_values)
    if is_brief:
        repeats = repeats.fewer(max(repeats.count * most_values // repeats.values, _ENOUGH_REPEATS))
    gains = gains_from_others(repeats, bound.channels, seeds.generator(seed, "full rate"))
    if not np.isfinite(gains.nats).all():
        raise MlpwsError(
            "The channel's predictions of the repeats are not finite; look for extreme values in them."
        )
    to_rate = BITS_PER_NAT / (data.dt or 1.0)
    by_window = gains.nats * to_rate
    groups = independent_groups(by_window[:, -1], repeats.groups)
    measured, stderrs = mean_and_stderr(by_window, groups)

    gain = max(float(_extrapolated(measured, gains.counts)), 0.0)
    extrapolated = max(gain - max(measured[-1], 0), 0)
    # The jackknife: how far each window moves the extrapolated gain.
    others = len(by_window) - 1
    moves = -others * _extrapolated(measured - (by_window - measured) / others, gains.counts)
    sampling = float(mean_and_stderr(moves, groups)[1])
    # With ever more particles the bound would end between its pinned and its plain value.
    gap = max((bound.mi_plain or bound.mi) - bound.mi, 0) / 2 / bound.length * to_rate
    missed, missed_variance = gain + gap, sampling**2 + (_DOUBT * extrapolated) ** 2 + gap**2

    rate, rate_stderr = bound.in_bits(as_rate=True)
    covariance = _correlation(bound, repeats, moves) * sampling * rate_stderr
    bits, stderr = rate + missed, float(np.sqrt(rate_stderr**2 + missed_variance + 2 * covariance))
    share = share_stderr = None
    if bits > _SIGMAS * stderr:
        variance = (missed * rate_stderr) ** 2 + rate**2 * missed_variance - 2 * rate * missed * covariance
        share, share_stderr = max(rate / bits, 0.0), float(np.sqrt(variance)) / bits**2

    is_clear = measured[-1] > POLICY.sigmas * stderrs[-1]
    is_rising = extrapolated > _MOST_EXTRAPOLATED * abs(bits) or np.isclose(gain, _MOST_FACTOR * measured[-1])
    warnings = [*_too_few(repeats.count, is_clear and is_rising), *_unlike(repeats, data)]
    notes = _unsteady(gains, gains.of_habits * to_rate / bits if share is not None else 0.0)
    return FullRate(
        bits,
        stderr,
        share,
        share_stderr,
        repeats.count,
        gains.counts,
        measured + gap,
        stderrs,
        [*warnings, *notes],
        is_settled=not warnings,
    )


def _extrapolated(gains: Floats, counts: Integers) -> Floats:
    """Return the limit of G R / (R + b) through the last two of the `[..., count]` gains."""
    (fewer, most), last = counts[-2:], gains[..., -1]
    rise = np.divide(last, gains[..., -2], out=np.full(np.shape(last), np.inf), where=gains[..., -2] > 0)
    inverse_factor = (most - fewer * rise) / (most - fewer)
    return np.asarray(last / np.clip(inverse_factor, 1 / _MOST_FACTOR, 1))


def _correlation(bound: Estimate, repeats: Repeats, moves: Floats) -> float:
    """Return the correlation between the errors of the bound and of the gain, which may share their windows."""
    if not repeats.are_scored or bound.trial_rates is None or bound.trial_groups is None:
        return 0.0
    size = bound.trial_groups.max() + 1
    of_bound = np.bincount(bound.trial_groups, bound.trial_rates - bound.trial_rates.mean(), size)
    of_gain = np.bincount(repeats.groups, moves - moves.mean(), size)
    return float(of_bound @ of_gain / (np.linalg.norm(of_bound) * np.linalg.norm(of_gain) or 1))


def _too_few(count: int, are_too_few: bool) -> Iterator[Finding]:
    if are_too_few:
        cause = (
            f"What the other repeats add still rises steeply at {count} repeats, so the full rate rests on its "
            "extrapolation, and may be higher"
        )
        yield Finding("few_repeats", cause, "record more repeats", {"repeats": count})


def _unlike(repeats: Repeats, data: Dataset) -> Iterator[Finding]:
    """Warn if repeats that came apart from the other data have a stimulus or a response of another size."""
    if repeats.are_scored:
        return
    test, repeated = data.test, Trials.joined(repeats.folds)
    for name, usual, own in (("stimulus", test.s, repeated.s), ("response", test.x, repeated.x)):
        centre = usual.mean(axis=(0, 1))
        sizes = [
            mean_and_stderr(np.abs(values[:, trials.warmup :] - centre).mean(axis=(1, 2)), trials.groups)
            for values, trials in ((usual, test), (own, repeated))
        ]
        (usual_size, usual_error), (size, error) = sizes
        if abs(size - usual_size) > max(
            _MOST_UNLIKE * usual_size, POLICY.sigmas * np.hypot(error, usual_error)
        ):
            ratio = float(size / usual_size)
            cause = (
                f"The {name} varies {ratio:.2g} times as much in the repeats as in the other data, so what the channel "
                "misses there need not be what the bound misses"
            )
            remedy = "use repeats of the same kind of stimulus, from the same period of the recording"
            yield Finding("unlike_repeats", cause, remedy, {"ratio": ratio})


def _unsteady(gains: Gains, share: float) -> Iterator[Finding]:
    """Note how the repeats differ from each other throughout, which was allowed for."""
    ways = []
    if gains.delays.any():
        ways.append(f"in their timing, by up to {np.ptp(gains.delays)} steps")
    if share > POLICY.material:
        ways.append("in their gain or their level")
    if ways:
        cause = (
            f"The repeats differ {' and '.join(ways)}. The full rate is that for an observer who has learned "
            "these slow differences"
        )
        yield Finding("unsteady_repeats", cause, numbers={"share": share}, is_note=True)
