"""NWB's series that mark times and sample nothing: intervals, annotations and the snippets of spikes."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Values, Variable
from mlpws.io.readers.formats.channels import clocked_channel, labelled_events
from mlpws.io.readers.parsing.numbers import as_cells
from mlpws.io.readers.wording import listed, quoted


def marked_times(name: str, series: Any) -> Variable | None:
    """Return intervals as a signal, and annotations or snippets as events. None for a series of samples."""
    if _is_a(series, "IntervalSeries"):
        return _intervals(name, series, None)
    if _is_a(series, "AnnotationSeries", "SpikeEventSeries"):
        return Variable(name, len(series.timestamps), partial(_times, series), "s", is_events=True)
    return None


def kinds_within(name: str, series: Any) -> list[Variable]:
    """Return each kind of interval, or each text of annotations, where a series has several."""
    if not _is_a(series, "IntervalSeries", "AnnotationSeries"):
        return []
    limits.check_size(quoted(name), len(series.data), limits.MAX_STEPS, "marks")
    if _is_a(series, "IntervalSeries"):
        kinds = _kinds(series)
        return [_intervals(f"{name}/{kind}", series, kind) for kind in kinds] if len(kinds) > 1 else []
    texts = as_cells(np.asarray(series.data[:]))
    if len(texts) != len(series.timestamps):
        return []
    return labelled_events(name, _times(series), texts, np.zeros(1))[1:]


def _is_a(series: Any, *types: str) -> bool:
    """Say whether a series has one of these types. An extension's types count as those that they extend."""
    return any(each.__name__ in types for each in type(series).__mro__)


def _times(series: Any) -> Floats:
    return np.asarray(series.timestamps[:], float)


def _codes(series: Any) -> Integers:
    return np.asarray(series.data[:], np.int64)


def _kinds(series: Any) -> list[int]:
    return [kind for kind in np.unique(np.abs(_codes(series))).tolist() if kind]


def _intervals(name: str, series: Any, only: int | None) -> Variable:
    """Return an `IntervalSeries` as a signal. In it, the code k begins an interval of that kind, and -k ends it.

    The signal is k meanwhile, or 1 if `only` that kind is taken. It is 0 otherwise, from the start of the session.
    """

    @cache
    def changes() -> Floats:
        times = _times(series)
        # The last comes twice, lest evenly spaced changes pass for samples, which would end with the last.
        return np.r_[np.unique(np.r_[times.min(initial=0), times]), times.max(initial=0)]

    def is_on(kind: int) -> Integers:
        codes, times = _codes(series), _times(series)
        begun, ended = (
            np.searchsorted(np.sort(times[codes == each]), changes(), "right") for each in (kind, -kind)
        )
        open_now = begun - ended
        # An end without a beginning is that of an interval which was running already.
        return np.asarray(open_now > open_now.min(initial=0), np.int64)

    def load() -> Values:
        if only:
            return is_on(only)
        levels = np.zeros(len(changes()), np.int64)
        for kind in _kinds(series):
            on = is_on(kind)
            if (levels * on).any():
                raise MlpwsError(
                    f"Intervals of several kinds overlap in {quoted(name)}; list the kinds as signals of their own, "
                    f"from {listed([f'{name}/{each}' for each in _kinds(series)])}."
                )
            levels += kind * on
        return levels

    size = len(series.data) + 2
    return replace(clocked_channel(name, load, changes, size), holds=True)
