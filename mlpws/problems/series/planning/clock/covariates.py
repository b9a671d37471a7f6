"""Finding the clock of a recording, and handing it to every model as covariates.

Two signals that follow the same seasons or the same hum would seem to inform on each other, since within a window its
phase is news. Once the models are told the clock, it is not. Each signal's clock is found in that signal alone, so
nothing in it can link the two.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers, mean_ranks, spread_indices, standardised
from mlpws.core.findings import Finding
from mlpws.core.recording import Recording, Segment
from mlpws.models.solvers.laws.counting import MOST_LEVELS
from mlpws.problems.series.planning.clock.cycles import find_cycles
from mlpws.problems.series.planning.clock.leeway import leeway_of
from mlpws.problems.series.planning.clock.trends import FEWEST_TRIALS, find_trend, has_wave, mean_wave
from mlpws.problems.series.planning.detectors import CLOCK, CLOCK_TRIAL_WAVES
from mlpws.problems.series.planning.recurrence import StimulusTimes
from mlpws.problems.series.planning.windows import are_short_trials
from mlpws.runtime import seeds
from mlpws.runtime.workers import in_workers

_MOST_COLUMNS = 4  # of a signal; of more, that many principal components are searched
_SECONDS_A_VALUE = 2e-6  # nominal ones, of the search
_SHORTEST = 200  # steps, in which a clock can be told from noise
_TRIED_RUNS = 6  # the others are searched only if one of these has a clock
_ROUGHNESS = 0.01  # standard deviations, which is about the error of a clock's own fit
_ALIKE = 0.995  # the correlation from which one covariate serves for two columns
# Shares of its variance, with less of which left over a stimulus is nothing but its clock. A law that is declared for
# so regular a stimulus can only be meant as the ensemble that it stands for.
_LEFT_IF_FITTED = 1e-3
_LEFT_IF_DECLARED = 0.1
_TREND, _CYCLES = "a trend", "steady cycles"  # as a finding names them


# What is done with a clock. The models are told it, unless the estimator takes no covariates, and then it is
# subtracted. Tasks that generate responses have no clock to go by, and ignore it. A critic of single values
# cannot follow the size of the stimulus from its past, as a law does, so it is also told any clock in a signal's size.
ClockUse = Literal["tell", "tell with sizes", "subtract", "ignore"]


class Clocked(NamedTuple):
    """The segments of a recording, after the search for its clock."""

    segments: Sequence[Segment]  # with any clock
    bare: Sequence[Segment]  # with the clock subtracted instead, to measure a latency on
    findings: tuple[Finding, ...] = ()
    # How many covariates a channel gets for the clock of the stimulus, and for that of the response.
    inputs: tuple[int, int] = (0, 0)
    is_clockwork: bool = False  # whether the stimulus is nothing but its clock


class _Times(NamedTuple):
    """When each sample of a recording was taken."""

    trials: Integers
    steps: Integers  # within its trial
    runs: list[Integers]  # the samples of each stretch that is searched for trends and cycles


class _Clock(NamedTuple):
    """The fixed functions of time that were found in one signal."""

    columns: Floats  # [sample, column]; one for each column or principal component with a clock of its own
    kinds: list[str]
    share: float  # of the variance, on average over the columns
    exact: Floats  # [sample, column]; the clock of every column or component that was searched, and not roughened
    trends: Sequence[Floats] = ()  # the exact parts of the `columns`
    cycles: Sequence[Floats] = ()


def with_clock(
    recording: Recording,
    times: StimulusTimes,
    is_law_fitted: bool,
    use: ClockUse,
    inputs: tuple[int, int] | None,
) -> Clocked:
    """Find the clock in the segments of `times`. A channel that exists already says how many `inputs` it has for it."""
    segments = times.segments
    if use == "ignore":
        return Clocked(segments, segments)
    s = np.concatenate([each.s for each in segments])
    x = np.concatenate([each.x for each in segments])
    nothing: Floats = np.zeros((len(s), 0))
    leeway = nothing
    of_s = of_x = _Clock(nothing, [], 0.0, nothing)
    if CLOCK.is_on:
        when = _times(recording, times)
        searched = _searched(s)
        is_evoked = is_law_fitted and _has_trial_wave(searched, when, times)
        if is_evoked:
            CLOCK_TRIAL_WAVES.note_use()
        of_s = _clock_of(searched, when, is_evoked, seeds.generator(0, "clock of the stimulus"))
        if 1 - of_s.share < (_LEFT_IF_FITTED if is_law_fitted else _LEFT_IF_DECLARED):
            return Clocked(segments, segments, is_clockwork=True)
        of_x = _clock_of(_searched(x), when, is_evoked, seeds.generator(0, "clock of the response"))
        leeway = leeway_of([*of_s.trends, *of_x.trends], [*of_s.cycles, *of_x.cycles], when.runs, when.steps)
        if use == "tell with sizes":
            of_s, of_x = (
                _with_sizes(of_s, searched, when, times),
                _with_sizes(of_x, _searched(x), when, times),
            )
    found = of_s.columns.shape[1], of_x.columns.shape[1]
    if inputs is None:
        inputs = found
    if not any(found) and not any(inputs):
        return Clocked(segments, segments)

    CLOCK.note_use()
    findings = (_finding(of_s, of_x, use),) if any(found) else ()
    bare = _segments_with(times, s=_less(s, of_s), x=_less(x, of_x))
    if use == "subtract":
        return Clocked(bare, bare, findings)
    s_clock, s_rest = _split_at(of_s.columns, inputs[0])
    x_clock, x_rest = _split_at(of_x.columns, inputs[1])
    unread = np.hstack([s_rest, x_rest])
    told = _segments_with(times, s_clock=s_clock, x_clock=x_clock, unread=unread, leeway=leeway)
    return Clocked(told, bare, findings, inputs)


def _with_sizes(clock: _Clock, values: Floats, when: _Times, times: StimulusTimes) -> _Clock:
    """Add to the clock of `[sample, column]` values any clock in how far they stray from it."""
    rest = _less(values, clock)
    sizes = mean_ranks(np.abs(rest - np.median(rest, axis=0)))  # ranks, which no outlier can disturb
    found = _clock_of(
        sizes, when, _has_trial_wave(sizes, when, times), seeds.generator(0, "clock of the sizes")
    )
    kinds = [*clock.kinds, *(f"{kind} in its size" for kind in found.kinds)]
    return clock._replace(columns=np.hstack([clock.columns, found.columns]), kinds=kinds)


def _has_trial_wave(s: Floats, when: _Times, times: StimulusTimes) -> bool:
    """Whether the same wave lies over a fresh stimulus in every trial."""
    # Where the same stimuli recur, their mean is no wave that lies over fresh noise.
    different = len({each.s.tobytes() for each in times.segments})
    is_fresh = not times.is_frozen and 2 * different > len(times.segments)
    if CLOCK_TRIAL_WAVES.is_on and is_fresh and len(np.unique(when.trials)) >= FEWEST_TRIALS:
        return any(has_wave(column, when.trials, when.steps) for column in s.T)
    return False


def _segments_with(times: StimulusTimes, **arrays: Floats) -> list[Segment]:
    """Return the segments, each with its own part of these `[sample, column]` arrays. Empty arrays are left out."""
    kept: dict[str, Any] = {name: each for name, each in arrays.items() if each.size}
    return [
        replace(segment, **{name: each[first:end] for name, each in kept.items()})
        for segment, (first, end) in zip(times.segments, pairwise(times.firsts), strict=True)
    ]


def _split_at(columns: Floats, inputs: int) -> tuple[Floats, Floats]:
    """Return the columns of a clock for a channel that has so many `inputs` for it, and those that are left over."""
    # A column of zeros tells a channel that this part of its clock stands still.
    padded = np.pad(columns, ((0, 0), (0, max(inputs - columns.shape[1], 0))))
    return padded[:, :inputs], padded[:, inputs:]


def _less(values: Floats, clock: _Clock) -> Floats:
    """Subtract from each continuous column what the clock explains of it. Counts and levels stay as they are."""
    some = spread_indices(len(values), 2000)
    is_continuous = np.array([len(np.unique(column)) > MOST_LEVELS for column in values[some].T])
    if not clock.exact.any() or not is_continuous.any():
        return values
    explained = clock.exact
    if explained.shape != values.shape:  # the clock is that of their principal components
        explained = explained @ np.linalg.lstsq(explained, values - values.mean(axis=0))[0]
    return np.asarray(values - explained * is_continuous)


def _times(recording: Recording, times: StimulusTimes) -> _Times:
    origins, sizes = recording.placed, np.diff(times.firsts)
    trials = origins.trials.repeat(sizes)
    steps = np.arange(len(trials)) + (origins.steps - times.firsts[:-1]).repeat(sizes)
    # A run goes on across short gaps. It ends with a showing of a frozen stimulus, whose response is no cycle.
    jumps = np.diff(steps)
    ends = (np.diff(trials) != 0) | (jumps < 1) | (jumps > sizes.max()) | (np.diff(times.times) != 1)
    runs = np.split(np.arange(len(trials)), np.flatnonzero(ends) + 1)
    # What differs between many short trials is random, even if it is steady within each.
    if are_short_trials(np.bincount(np.unique(trials, return_inverse=True)[1])):
        runs = []
    return _Times(trials, steps, [each for each in runs if len(each) >= _SHORTEST])


def _searched(values: Floats) -> Floats:
    """Return the `[sample, column]` values in which a signal's clock is looked for."""
    if values.shape[1] <= _MOST_COLUMNS:
        return values
    some = values[spread_indices(len(values), 10_000)]
    scaled = standardised(some)
    axes = np.linalg.eigh(scaled.T @ scaled)[1][:, : -_MOST_COLUMNS - 1 : -1]
    std = some.std(axis=0)
    axes *= np.sign(axes.sum(axis=0)) * np.divide(1, std, out=np.zeros_like(std), where=std > 0)[:, None]
    return np.asarray(values @ axes)


def _clock_of(values: Floats, when: _Times, is_evoked: bool, rng: np.random.Generator) -> _Clock:
    """Find the clock of `[sample, column]` values. If `is_evoked`, their mean over the trials is part of it."""
    columns: list[Floats] = []
    kinds: list[str] = []
    kept: list[dict[str, Floats]] = []  # the parts of those columns
    left = []  # the share of each column's variance that is not its clock
    exact, varying = np.zeros(values.shape), np.flatnonzero(np.ptp(values, axis=0))
    search = partial(_parts_of, when, is_evoked)
    with in_workers(
        search, list(values.T[varying]), portable_seconds=_SECONDS_A_VALUE * values.size
    ) as found:
        by_column = list(found)
    for index, parts in zip(varying, by_column, strict=True):
        column, clock = values[:, index], np.sum(list(parts.values()), axis=0)
        exact[:, index] = clock
        kinds += [kind for kind, part in parts.items() if part.any()]
        left.append((column - clock).var() / column.var())
        if clock.any() and all(abs(np.corrcoef(clock, other)[0, 1]) < _ALIKE for other in columns):
            columns.append(_roughened(clock, column - clock, rng))
            kept.append(parts)
    return _Clock(
        np.reshape(columns, (-1, len(values))).T,
        list(dict.fromkeys(kinds)),
        max(1 - float(np.mean(left or [1])), 0),
        exact,
        trends=[parts[_TREND] for parts in kept],
        cycles=[parts[_CYCLES] for parts in kept],
    )


def _parts_of(when: _Times, is_evoked: bool, column: Floats) -> dict[str, Floats]:
    """Return the parts of one column's clock, each under its name in a finding."""
    wave = mean_wave(column, when.steps) if is_evoked else np.zeros(len(column))
    return {"the same wave in every trial": wave, **_steady_parts(column - wave, when)}


def _roughened(clock: Floats, rest: Floats, rng: np.random.Generator) -> Floats:
    """Return the clock with a little white noise, which is far smaller than both it and the `rest` of its signal.

    The lags of a smooth function are nearly the same column. A fit would give them huge weights that cancel, and fail
    wherever the clock does something new, as between two trials.
    """
    size = _ROUGHNESS * min(clock.std(), rest.std())
    return np.asarray(clock + size * rng.standard_normal(len(clock)))


def _steady_parts(column: Floats, when: _Times) -> dict[str, Floats]:
    """Return the trend and the cycles of one column, each under its name in a finding. Each run has its own."""
    trend, cycles = np.zeros((2, len(column)))
    tried = spread_indices(len(when.runs), _TRIED_RUNS)
    for batch in (tried, np.setdiff1d(np.arange(len(when.runs)), tried)):
        for run in (when.runs[each] for each in batch):
            places = when.steps[run] - when.steps[run[0]]
            values, is_known = np.zeros(places[-1] + 1), np.zeros(places[-1] + 1, bool)
            values[places], is_known[places] = column[run], True
            if np.ptp(column[run]):
                trend[run], cycles[run] = (each[places] for each in _trend_and_cycles(values, is_known))
        if not (trend.any() or cycles.any()):
            break
    return {_TREND: trend, _CYCLES: cycles}


def _trend_and_cycles(values: Floats, is_known: Flags) -> tuple[Floats, Floats]:
    """Return the trend and the cycles of one run.

    Each would disturb the fit of the other, so a first trend is taken out for the cycles, and then fitted again.
    """
    first = find_trend(values, is_known)
    cycles = find_cycles(values - first, is_known)
    if not cycles.any():
        return first, cycles
    trend = find_trend(values - cycles, is_known)
    # Slow cycles may have passed for a trend.
    if first.any() != trend.any():
        cycles = find_cycles(values - trend, is_known)
    return trend, cycles


def _finding(of_s: _Clock, of_x: _Clock, use: ClockUse) -> Finding:
    held = []
    for name, clock in (("stimulus", of_s), ("response", of_x)):
        if clock.kinds:
            size = f"{clock.share:.0%}" if clock.share >= 0.01 else "under 1%"
            share = f" ({size} of its variance)" if clock.share else ""
            held.append(f"the {name} holds {' and '.join(clock.kinds)}{share}")
    if use == "subtract":
        done = "these parts were subtracted from the continuous signals"
    else:
        done = "every model was told these parts, and they are not counted"
    cause = f"{', and '.join(held).capitalize()}. What is fixed in time carries no new information, so {done}"
    return Finding("clock", cause, numbers={"stimulus": of_s.share, "response": of_x.share}, is_note=True)
