"""Gross outliers: a few samples that lie far beyond all the others, as a glitch or a code for "missing" does.

Each gives way to the value before it. The signal is then a function of the recorded one, so the bound still holds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.arrays import Flags, Floats, Integers
from mlpws.findings import Finding
from mlpws.recording import Segment

# The ratio from the farthest ordinary sample to an outlier. Of Student's t with 3 degrees, under 1% of samples show it.
_GAP = 5.0
_RAREST = 1000  # samples for each outlier; more of them are part of the signal
_MOST_NAMED = 5


def without_outliers(segments: Sequence[Segment]) -> tuple[Sequence[Segment], tuple[Finding, ...]]:
    firsts, findings = np.cumsum([0, *map(len, segments)]), []
    for signal, name in (("s", "stimulus"), ("x", "response")):
        parts, places = [getattr(each, signal) for each in segments], list[str]()
        for column in range(parts[0].shape[1]):
            values = np.concatenate([each[:, column] for each in parts])
            if not (is_outlier := _outliers(values, firsts)).any():
                continue
            parts = parts if places else [each.copy() for each in parts]
            good = np.flatnonzero(~is_outlier)
            for sample in np.flatnonzero(is_outlier):
                segment = int(np.searchsorted(firsts, sample, "right")) - 1
                step, trial = sample - firsts[segment], f" of trial or stretch {segment}" * (len(parts) > 1)
                parts[segment][step, column] = values[good[max(int(np.searchsorted(good, sample)) - 1, 0)]]
                places.append(
                    f"{values[sample]:.3g} at step {step}{trial}"
                    + f" in column {column}" * (parts[0].shape[1] > 1)
                )
        if places:
            segments = [replace(each, **{signal: part}) for each, part in zip(segments, parts, strict=True)]
            named = "; ".join(places[:_MOST_NAMED]) + "; ..." * (len(places) > _MOST_NAMED)
            cause = f"{len(places)} sample(s) of the {name} lie far beyond all others ({named}), "
            cause += "and gave way to the value before"
            findings.append(
                Finding(
                    "outliers", cause, "check them, and set any faulty ones to NaN", {"samples": len(places)}
                )
            )
    return segments, tuple(findings)


def _outliers(values: Floats, firsts: Integers) -> Flags:
    """By their distance from the median, or else from both neighbours, which shows a glitch in a smooth signal."""
    distances = np.abs(values - np.median(values))
    is_far = _beyond_gap(distances)
    before, after = np.roll(values, 1), np.roll(values, -1)
    spikes = np.abs(values - values.clip(np.minimum(before, after), np.maximum(before, after)))
    spikes[np.r_[firsts[:-1], np.array(firsts[1:]) - 1]] = 0
    spikes[is_far | np.roll(is_far, 1) | np.roll(is_far, -1)] = 0
    # The peaks of a smooth signal stand out from its slopes too, but only by a small part of its spread.
    return is_far | (_beyond_gap(spikes) & (spikes > distances[~is_far].mean()))


def _beyond_gap(distances: Floats) -> Flags:
    count = min(2 + len(distances) // _RAREST, len(distances))
    largest = np.sort(np.partition(distances, -count)[-count:])
    gaps = np.flatnonzero((largest[1:] > _GAP * largest[:-1]) & (largest[:-1] > 0))
    return distances > (largest[gaps[0]] if len(gaps) else np.inf)
