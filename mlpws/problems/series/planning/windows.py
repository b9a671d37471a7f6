"""Cutting a recording into trials of equal length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Segment
from mlpws.core.trials import Driving, Trials

_FEWEST_TRIALS = 10  # segments, from which on each can count as one trial of an ensemble
_LONGEST_TRIAL = 1000  # steps; longer segments are cut into windows
_WINDOWS_WANTED = 50  # of a recording, which sets their length
_WINDOW_LENGTHS = (16, 400)  # the fewest and the most scored steps of a window whose length is left to us


@dataclass(frozen=True)
class Windows:
    """Windows in order of time, grouped by stretch. Stretches share no sample, not even for warm-up."""

    trials: Trials
    left_out: tuple[Finding, ...] = ()  # on the segments that are too short for a window
    cut_short: tuple[Finding, ...] = ()  # on the trials that were cut to a common length
    are_trials: bool = False  # each is the start of a segment of its own

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.left_out + self.cut_short


def places_of(windows: Trials) -> Integers:
    """Return the segment and the first step of each window that was cut from a recording, as `[window, 2]`."""
    assert windows.places is not None
    return windows.places


def are_short_trials(sizes: Integers) -> bool:
    """Whether segments of these sizes are so many and so short that each is one trial of an ensemble."""
    return len(sizes) >= _FEWEST_TRIALS and sizes.max() <= _LONGEST_TRIAL


def cut_windows(segments: Sequence[Segment], length: int | None, warmup: int | None) -> Windows:
    """Keep many short segments of like length as trials; cut anything else into windows."""
    sizes = np.array([len(segment) for segment in segments])
    # Nine samples in ten lie in a segment at least this long.
    typical = int(np.quantile(sizes, 0.1, weights=sizes, method="inverted_cdf"))
    alike = len(sizes) >= _FEWEST_TRIALS and typical >= 0.8 * sizes.max()
    if alike and (typical <= _LONGEST_TRIAL or (length or 0) + (warmup or 0) == typical):
        return _as_trials(segments, length or typical - (warmup or 0), warmup or 0)
    if length is None:
        room = typical * 4 // 5 if warmup is None else typical - warmup
        length = max(1, min(int(np.clip(sizes.sum() // _WINDOWS_WANTED, *_WINDOW_LENGTHS)), room))
    warmup = length // 4 if warmup is None else warmup
    # Two windows to a stretch lose half as much to warm-up, where there are stretches to spare.
    per_stretch = 2 if sizes.sum() >= 4 * _FEWEST_TRIALS * length else 1
    return tile_stretches(segments, length, warmup, length, per_stretch)


def tile_stretches(
    segments: Sequence[Segment], length: int, warmup: int, stride: int, per_stretch: int
) -> Windows:
    """Cut segments into stretches, and each into at most `per_stretch` windows, `stride` apart."""
    span = warmup + length
    stretch_size = span + (per_stretch - 1) * stride
    pieces = [
        (index, range(first, min(first + stretch_size, len(segments[index])) - span + 1, stride))
        for index in _long_enough(segments, length, warmup)
        for first in range(0, len(segments[index]) - span + 1, stretch_size)
    ]
    places = np.array([(index, start) for index, starts in pieces for start in starts])
    groups = np.repeat(np.arange(len(pieces)), [len(starts) for _, starts in pieces])
    return Windows(windows_at(segments, places, groups, length, warmup), _short_segments(segments, span))


def windows_at(
    segments: Sequence[Segment],
    places: Integers,
    groups: Integers,
    length: int,
    warmup: int,
    shift: int = 0,
    delays: Integers | None = None,
    driving: Driving | None = None,
) -> Trials:
    """Cut the windows whose response begins at these `places`, and whose stimulus begins `shift` steps earlier.

    `[window, time]` delays move only the response, to so many steps later. `driving` says how far ahead of the stimulus
    the user's covariates are cut.
    """
    span = warmup + length
    steps = places[:, 1:] + np.arange(span) + (0 if delays is None else delays)
    head_start, lead = (driving.head_start, driving.lead) if driving else (0, 0)

    def with_stimulus(name: str, later: int = 0) -> NDArray[Any] | None:
        if getattr(segments[0], name) is None:
            return None
        firsts = places - np.array([0, shift - later])
        return np.stack([getattr(segments[index], name)[first : first + span] for index, first in firsts])

    def with_response(name: str) -> NDArray[Any] | None:
        if getattr(segments[0], name) is None:
            return None
        return np.stack(
            [getattr(segments[index], name)[own] for index, own in zip(places[:, 0], steps, strict=True)]
        )

    s, x = with_stimulus("s"), with_response("x")
    assert s is not None
    assert x is not None
    covariates = with_stimulus("z", head_start), with_stimulus("s_clock"), with_response("x_clock")
    known = [each for each in covariates if each is not None]
    z = np.concatenate(known, axis=2) if known else None
    names = [segments[index].group for index in places[:, 0]]
    return Trials(
        s,
        x,
        groups,
        warmup,
        frames=with_stimulus("frames"),
        places=places,
        z=z,
        delays=delays,
        unread=with_stimulus("unread"),
        leeway=with_stimulus("leeway"),
        named_groups=None if segments[0].group is None else np.array(names),
        driving=driving,
        ahead=with_stimulus("z", lead) if lead else None,
    )


def _as_trials(segments: Sequence[Segment], length: int, warmup: int) -> Windows:
    """Take one window from the start of each segment that is long enough."""
    span = warmup + length
    kept = np.array(_long_enough(segments, length, warmup))
    cut_short: tuple[Finding, ...] = ()
    if len({len(segments[index]) for index in kept}) > 1:
        cause = f"The trials differ in length, so each was cut to {span} steps"
        cut_short = (Finding("unequal_trials", cause, "set length to change that", {"steps": span}),)
    places = np.column_stack([kept, np.zeros_like(kept)])
    trials = windows_at(segments, places, np.arange(len(kept)), length, warmup)
    return Windows(trials, _short_segments(segments, span), cut_short, are_trials=True)


def _long_enough(segments: Sequence[Segment], length: int, warmup: int) -> list[int]:
    """Return the indices of the segments that hold at least one window. Raise an error if none does."""
    kept = [index for index, segment in enumerate(segments) if len(segment) >= warmup + length]
    if length < 1 or not kept:
        raise MlpwsError(
            f"The longest unbroken stretch has {max(map(len, segments))} steps, too few for a warm-up of "
            f"{warmup} and {max(length, 1)} more; lower length or {Option('dataset.warmup')}."
        )
    return kept


def _short_segments(segments: Sequence[Segment], span: int) -> tuple[Finding, ...]:
    short = sum(len(segment) < span for segment in segments)
    if not short:
        return ()
    cause = f"{short} of {len(segments)} trials or stretches are shorter than {span} steps and were left out"
    numbers: dict[str, float] = {"short": short, "segments": len(segments), "steps": span}
    return (Finding("short_segments", cause, "lower length to use them", numbers),)
