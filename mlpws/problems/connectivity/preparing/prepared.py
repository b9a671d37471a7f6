"""Preparing the signals, once for all targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlpws.core.arrays import Floats, spread_indices, standardised
from mlpws.core.many_signals import ManySignals
from mlpws.problems.connectivity.preparing.clocks import Clock, find_clock, have_waves, wave_of
from mlpws.problems.connectivity.preparing.pasts import Pasts, Sampled, Sparse, Store
from mlpws.problems.connectivity.preparing.shapes import Kind, Shape, kind_of, shaped
from mlpws.problems.connectivity.preparing.timeline import Timeline
from mlpws.problems.connectivity.preparing.windows import Window, windows_up_to
from mlpws.runtime.workers import in_workers

_RARE = 0.02  # the share of the steps, in fewer of which sparse events occur
_MOST_FACTORS = 3
_FACTOR_STEPS = 32  # over which signals are summed to show the fluctuations that they share
_FEWEST_SHARING = 3.0  # signals; a factor of fewer would stand in for their own links
_MOST_SHARED_CLOCKS = 8


@dataclass(frozen=True)
class Prepared:
    """All that the model of any target reads. The covariates are numbered after the signals."""

    signals: ManySignals
    timeline: Timeline
    pasts: Pasts
    kinds: list[Kind]
    orders: list[int]  # of each signal's autoregression
    clocks: list[Clock | None]
    has_waves: bool
    shared_clocks: list[Clock]  # the principal components of the clocks
    factors: list[tuple[Shape, Floats]]  # the `[place]` courses of fluctuations that many share in a shape

    @property
    def count(self) -> int:
        """The number of signals, without the covariates."""
        return len(self.signals.values)

    @cached_property
    def inflation(self) -> float:
        """The factor by which a score varies more, once the mean over the trials has been taken from its columns."""
        trials = float(np.median(np.bincount(self.timeline.steps)[self.timeline.steps]))
        return trials / (trials - 1) if self.has_waves and trials > 1 else 1.0

    @cached_property
    def window_variances(self) -> Floats:
        """The `[shape, signal, window]` variances of the sums over all `windows_up_to` the longest lag."""
        return (self.pasts.covariances @ windows_up_to(self.timeline.longest_lag).overlaps).clip(min=1e-3)


def prepare(signals: ManySignals, longest_lag: int | None) -> Prepared:
    """Find each signal's kind, clock and shapes, and the fluctuations that they share."""
    timeline = Timeline.of(signals, longest_lag)
    count = len(signals.values)
    values = [*signals.values.values(), *signals.covariates.values()]
    kinds = [kind_of(each) for each in values]
    has_waves = have_waves(values[:count], timeline)
    is_sparse = [not has_waves and are_rare_events(each, timeline) for each in values[:count]]
    sparse = [signal for signal in range(count) if is_sparse[signal]]
    sampled = sorted(set(range(len(values))) - set(sparse))
    rows = {signal: row for row, signal in enumerate(sampled)}
    shapes = np.zeros((len(Shape), len(sampled), timeline.length), np.float32)

    def prepare_one(signal: int) -> tuple[Clock | None, int]:
        own = values[signal]
        clock = find_clock(own - wave_of(own, timeline) if has_waves else own, timeline)
        if signal not in rows:
            return clock, 1
        found = shaped(own, kinds[signal], clock, has_waves, timeline)
        # The present of a covariate counts too, so it lies one place earlier than a signal's.
        places = timeline.places - 1 if signal >= count else timeline.places
        shapes[:, rows[signal], places] = found.shapes
        return clock, found.order

    with in_workers(prepare_one, range(len(values))) as outcomes:
        clocks, orders = map(list, zip(*outcomes, strict=True))
    stores: list[tuple[Store, list[int]]] = []
    if sampled:
        stores.append((Sampled(shapes, timeline.longest_lag), sampled))
    if sparse:
        stores.append((Sparse([values[signal] for signal in sparse], timeline), sparse))
    pasts = Pasts(stores, timeline)
    factors = [
        (shape, course)
        for shape in (Shape.VALUE, Shape.SURPRISE)
        for course in _factors(pasts, shape, count, timeline)
    ]
    shared_clocks = _principal_clocks([clock for clock in clocks if clock])
    return Prepared(signals, timeline, pasts, kinds, orders, clocks, has_waves, shared_clocks, factors)


def are_rare_events(values: Floats, timeline: Timeline) -> bool:
    """Whether a signal can be kept as the places of its events.

    Its segments have to be long, since the empty places before one would otherwise pass for silence.
    """
    if timeline.warmup < timeline.longest_lag or np.count_nonzero(values) > _RARE * len(values):
        return False
    events = values[values != 0].astype(float)
    return bool(((events > 0) & (events <= 255) & (events == events.round())).all())


def _factors(pasts: Pasts, shape: Shape, count: int, timeline: Timeline) -> list[Floats]:
    """Return the `[place]` courses of the principal components of the slow parts of the first `count` signals."""
    signals = [signal for signal in range(count) if pasts.has(signal, shape)]
    if len(signals) <= _FEWEST_SHARING:
        return []
    width = min(_FACTOR_STEPS, timeline.warmup)
    ends = timeline.places[timeline.ages % width == width - 1]
    sums = np.array([pasts.summed(Window(signal, 0, width - 1), shape, ends) for signal in signals])
    axes = _leading_axes(sums, _MOST_FACTORS)
    axes = axes[1 / (axes**4).sum(axis=1) > _FEWEST_SHARING]
    if not len(axes):
        return []
    courses = np.zeros((len(axes), len(timeline.places)), np.float32)
    for signal, weights in zip(signals, (axes / sums.std(axis=1).clip(min=1e-9)).T, strict=True):
        courses += weights[:, None] * pasts.summed(Window(signal, 0, 0), shape, timeline.places)
    return list(timeline.laid_out(standardised(courses.T).T))


def _principal_clocks(clocks: Sequence[Clock]) -> list[Clock]:
    if not clocks:
        return []
    courses = standardised(np.array([clock.course for clock in clocks]).T).T
    return [Clock(course, clocks[0].block) for course in _leading_axes(courses, _MOST_SHARED_CLOCKS) @ courses]


def _leading_axes(rows: Floats, most: int) -> Floats:
    """Return the leading `[axis, row]` eigenvectors of the correlations between `[row, sample]` values."""
    scaled = standardised(rows[:, spread_indices(rows.shape[1], 200_000)].T)
    return np.linalg.eigh((scaled.T @ scaled).astype(float))[1].T[::-1][:most].astype(np.float32)
