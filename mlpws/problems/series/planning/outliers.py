"""Gross outliers: a few samples that lie far beyond all the others, as a glitch or a code for "missing" does.

Rare events lie as far out. So such samples are judged by kind, those of one column, sign and order of size together: a
kind that goes with something in the other signal is kept. Any other gives way to the value before it. The signal is
then a function of the recorded one, so the bound still holds.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.findings import Finding
from mlpws.core.recording import Segment
from mlpws.problems.series.planning.detectors import OUTLIERS
from mlpws.problems.series.planning.events import Surroundings
from mlpws.problems.series.planning.splits import is_carried

# The ratio from the farthest ordinary sample to an outlier. Of Student's t with 3 degrees, under 1% of samples show it.
_GAP = 5.0
_RAREST = 1000  # samples for each outlier; more of them are part of the signal
_MOST_NAMED = 5  # samples that a finding lists
_NAMES = {"s": "stimulus", "x": "response"}
_OTHER = {"s": "x", "x": "s"}


class _Kind(NamedTuple):
    """Extreme samples that are alike."""

    column: int
    samples: Integers  # counted through all segments


def without_outliers(
    segments: Sequence[Segment], known_samples: Callable[[], Sequence[Flags]]
) -> tuple[Sequence[Segment], tuple[Finding, ...]]:
    """Return the segments with their glitches replaced, and findings on those and on the events that were kept.

    `known_samples` gives those that each fold may look at. Each fold judges on them, and all follow their vote.
    """
    firsts = np.cumsum([0, *map(len, segments)])
    kinds: dict[str, list[_Kind]] = {}
    if OUTLIERS.is_on:
        for signal in _NAMES:
            kinds[signal] = list(_kinds([getattr(each, signal) for each in segments], firsts))
    if not any(kinds.values()):
        return segments, ()
    OUTLIERS.note_use()
    values = {signal: np.concatenate([getattr(each, signal) for each in segments]) for signal in _NAMES}
    is_event = _events(values, kinds, known_samples())
    findings = []
    for signal, other in _OTHER.items():
        events: list[_Kind] = []
        glitches: list[_Kind] = []
        for kind in kinds[signal]:
            # Extremes at the very steps of the other signal's events are part of them.
            if is_event[kind.samples].mean() > 0.5:
                events.append(kind)
            else:
                glitches.append(kind)
        if glitches:
            parts: list[Any] = np.split(_replaced(values[signal], glitches), firsts[1:-1])
            segments = [replace(each, **{signal: part}) for each, part in zip(segments, parts, strict=True)]
            count, cause = _described(glitches, values[signal], _NAMES[signal], firsts)
            cause += ". Such values were taken for glitches, and replaced by the value before them"
            remedy = "check them, and set any faulty ones to NaN"
            findings.append(Finding("outliers", cause, remedy, {"samples": count}))
        if events:
            count, cause = _described(events, values[signal], _NAMES[signal], firsts)
            cause += f". Such values go with a change in the {_NAMES[other]}, so they were kept as events"
            findings.append(Finding("outliers", cause, numbers={"samples": count}, is_note=True))
    return segments, tuple(findings)


def far_samples(values: Floats, rarest: int) -> Flags:
    """Flag the samples of one column that a gap parts from all others, if they are at most one in `rarest`."""
    return _beyond_gap(np.abs(values - np.median(values)), rarest)


def _events(values: dict[str, Floats], kinds: dict[str, list[_Kind]], folds: Sequence[Flags]) -> Flags:
    """Flag the samples of those kinds, in either signal, that go with something in the other by the folds' vote."""
    size = len(values["s"])
    events = []
    for signal, other in _OTHER.items():
        if not kinds[signal]:
            continue
        witness = _witness(values[other], kinds[other], values[signal], kinds[signal])
        views = [Surroundings(witness, known) for known in folds]
        for kind in kinds[signal]:
            if is_carried([len(each.linked_lags(_flagged([kind], size))) > 0 for each in views]):
                events.append(kind)
    return _flagged(events, size)


def _witness(values: Floats, kinds: list[_Kind], judged: Floats, judged_kinds: list[_Kind]) -> Floats:
    """Return a signal as it may serve as evidence on the extreme samples of another, which is `judged`.

    A dropped sample spoils both at the very same step, so it is no evidence that they are extreme, or equal, there.
    """
    is_shared = _flagged(kinds, len(values))
    for column, samples in judged_kinds:
        is_shared[samples] |= (values[samples] == judged[samples, column, None]).any(axis=1)
    dropped = np.flatnonzero(is_shared & _flagged(judged_kinds, len(values)))
    values = _replaced(values, [_Kind(column, dropped) for column in range(values.shape[1])])
    # Its own extremes still stand out, but no longer swamp the sums of all other samples.
    ordinary = _replaced(values, kinds)
    spread = np.ptp(ordinary, axis=0)
    return np.asarray(values.clip(ordinary.min(axis=0) - spread, ordinary.max(axis=0) + spread))


def _flagged(kinds: list[_Kind], size: int) -> Flags:
    flags = np.zeros(size, bool)
    for kind in kinds:
        flags[kind.samples] = True
    return flags


def _replaced(values: Floats, kinds: list[_Kind]) -> Floats:
    """Return a copy in which these samples hold the last other value before them, or else the first after."""
    values = values.copy()
    for column in {kind.column for kind in kinds}:
        is_bad = _flagged([kind for kind in kinds if kind.column == column], len(values))
        good = np.flatnonzero(~is_bad)
        before = good[(np.searchsorted(good, np.flatnonzero(is_bad)) - 1).clip(min=0)]
        values[is_bad, column] = values[before, column]
    return values


def _described(kinds: list[_Kind], values: Floats, name: str, firsts: Integers) -> tuple[int, str]:
    """Return the number of these samples, and a sentence that names the first few."""
    samples = sorted((kind.column, int(each)) for kind in kinds for each in kind.samples)
    places = []
    for column, sample in samples[:_MOST_NAMED]:
        segment = int(np.searchsorted(firsts, sample, "right")) - 1
        place = f"{values[sample, column]:.3g} at step {sample - firsts[segment]}"
        if len(firsts) > 2:
            place += f" of trial or stretch {segment}"
        if values.shape[1] > 1:
            place += f" in column {column}"
        places.append(place)
    if len(samples) > _MOST_NAMED:
        places.append("...")
    listed = "; ".join(places)
    if len(samples) == 1:
        return 1, f"1 sample of the {name} lies far beyond all others ({listed})"
    return len(samples), f"{len(samples)} samples of the {name} lie far beyond all others ({listed})"


def _kinds(parts: list[Floats], firsts: Integers) -> Iterator[_Kind]:
    """Yield the extreme samples of a signal, by kind. A further gap in size parts two, such as events and a code."""
    for column in range(parts[0].shape[1]):
        values = np.concatenate([each[:, column] for each in parts])
        samples = np.flatnonzero(_outliers(values, firsts))
        if not len(samples):
            continue
        deviations = values[samples] - np.median(values)
        for is_side in (deviations < 0, deviations >= 0):
            sizes = np.abs(deviations[is_side])
            order = np.argsort(sizes)
            gaps = np.flatnonzero(sizes[order][1:] > _GAP * sizes[order][:-1]) + 1
            yield from (_Kind(column, each) for each in np.split(samples[is_side][order], gaps) if len(each))


def _outliers(values: Floats, firsts: Integers) -> Flags:
    """Flag the samples that lie far from the median, or from both neighbours, as a glitch in a smooth signal does."""
    distances = np.abs(values - np.median(values))
    is_far = _beyond_gap(distances)
    before, after = np.roll(values, 1), np.roll(values, -1)
    spikes = np.abs(values - values.clip(np.minimum(before, after), np.maximum(before, after)))
    spikes[np.r_[firsts[:-1], np.array(firsts[1:]) - 1]] = 0
    spikes[is_far | np.roll(is_far, 1) | np.roll(is_far, -1)] = 0
    # The peaks of a smooth signal stand out from its slopes too, but only by a small part of its spread.
    return is_far | (_beyond_gap(spikes) & (spikes > distances[~is_far].mean()))


def _beyond_gap(distances: Floats, rarest: int = _RAREST) -> Flags:
    """Flag the largest `distances`, at most about one in `rarest`, if a wide gap parts them from all the others."""
    count = min(2 + len(distances) // rarest, len(distances))
    largest = np.sort(np.partition(distances, -count)[-count:])
    gaps = np.flatnonzero((largest[1:] > _GAP * largest[:-1]) & (largest[:-1] > 0))
    return distances > (largest[gaps[0]] if len(gaps) else np.inf)
