"""Preparing the signals, once for all targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlpws.core.arrays import Floats, spread_indices, standardised
from mlpws.core.many_signals import ManySignals
from mlpws.io.readers import limits
from mlpws.problems.connectivity.preparing.clocks import Clock, find_clock, have_waves, wave_of
from mlpws.problems.connectivity.preparing.factors import Sharing, find_sharing, leading_axes
from mlpws.problems.connectivity.preparing.pasts import Pasts, Sampled, Sparse, Store
from mlpws.problems.connectivity.preparing.shapes import Kind, Shape, kind_of, shaped
from mlpws.problems.connectivity.preparing.timeline import Timeline
from mlpws.problems.connectivity.preparing.windows import Window, windows_up_to
from mlpws.runtime.workers import in_workers

MOST_VALUES = 100_000_000  # of the signals that are not rare events; each takes about 65 bytes
_RARE = 0.02  # the share of the steps, in fewer of which sparse events occur
_MOST_SHARED_CLOCKS = 8
_ALIKE = 0.9  # the correlation of two signals' innovations, from which noise may decide which gets a link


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
    alike: list[tuple[int, int]]  # the pairs of signals that can hardly be told apart
    sharing: list[Sharing]  # in the signals' levels, and in their spreads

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
    check_size(len(sampled), timeline)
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
    sharing = [find_sharing(pasts, shape, count, timeline) for shape in (Shape.VALUE, Shape.SURPRISE)]
    alike = _alike(pasts, count, timeline)
    shared_clocks = _principal_clocks([clock for clock in clocks if clock])
    return Prepared(signals, timeline, pasts, kinds, orders, clocks, has_waves, shared_clocks, alike, sharing)


def check_size(sampled: int, timeline: Timeline) -> None:
    """Refuse more signals that are not rare events than fit into memory."""
    remedy = "use longer steps, a shorter part of the recording or fewer signals"
    limits.check_size(f"The {sampled} signals", sampled * timeline.length, MOST_VALUES, "values", remedy)


def are_rare_events(values: Floats, timeline: Timeline) -> bool:
    """Whether a signal can be kept as the places of its events.

    Its segments have to be long, since the empty places before one would otherwise pass for silence.
    """
    if timeline.warmup < timeline.longest_lag or np.count_nonzero(values) > _RARE * len(values):
        return False
    events = values[values != 0].astype(float)
    return bool(((events > 0) & (events <= 255) & (events == events.round())).all())


def _alike(pasts: Pasts, count: int, timeline: Timeline) -> list[tuple[int, int]]:
    places = timeline.places[spread_indices(len(timeline.places), 20_000_000 // count)]
    rows = np.empty((count, len(places)), np.float32)
    for signal in range(count):
        rows[signal] = standardised(pasts.summed(Window(signal, 0, 0), pasts.news(signal), places))
    is_alike = np.triu(np.abs(rows @ rows.T) > _ALIKE * len(places), 1)
    return [(one, other) for one, other in np.argwhere(is_alike).tolist()]


def _principal_clocks(clocks: Sequence[Clock]) -> list[Clock]:
    if not clocks:
        return []
    courses = standardised(np.array([clock.course for clock in clocks]).T).T
    axes = leading_axes(courses, _MOST_SHARED_CLOCKS)[1]
    return [Clock(course, clocks[0].block) for course in axes @ courses]
