"""Putting signals that each have their own clock onto the steps of the response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.core.wording import counted
from mlpws.io.readers.clocks.binning import bin_index, bin_stimulus, count_events
from mlpws.io.readers.clocks.clock import COARSEST_ROUNDING, Clock
from mlpws.io.readers.clocks.events import Events, refuse_transform
from mlpws.io.readers.clocks.rebinning import coarsening, mean_of_blocks, rebinned_note
from mlpws.io.readers.clocks.series import ON_THE_STEP, Run, Series, rate_remedy, timed_runs, trial_lengths
from mlpws.io.readers.signals.layout import side_by_side
from mlpws.io.readers.signals.segments import require_no_infinity, split_at_gaps, transformed
from mlpws.io.readers.signals.trials import Signal, TrialSpans

_SAME_TIME = 0.01  # of a step; a sample that lies closer to the edge of a bin is on it
_LEAST_OVERLAP = 0.9  # of the response; a signal that covers less gets a warning


@dataclass(frozen=True)
class _Grid:
    """The bins of the recording, each of which spans a whole number of the response's samples."""

    response: Series
    clock: Clock | None  # of the response; None if its values hold, and so have no step
    factor: int  # samples of the response in a bin
    width: float  # of a bin, in seconds
    runs: list[Run]  # with the onset of each bin as their times
    trials: TrialSpans


def on_one_clock(
    groups: Sequence[Sequence[Series | Events]], dt: float | None, transform: str | None
) -> Recording:
    """Bin all signals on the steps of the response, and leave out the times that any of them lacks.

    The `groups` are the parts of the stimulus, of the response, and of any covariates. `dt` spans whole samples of the
    response.
    """
    groups, findings = _settled(groups, dt)
    response = groups[1][0]
    assert isinstance(response, Series)
    _require_same_sweeps(groups, response)
    grid = _grid_of(response, dt)
    findings += rebinned_note(grid.factor, grid.width)
    times = np.concatenate([run.times for run in grid.runs])

    stimulus = [_transformed(each, transform) for each in groups[0]]
    signals = []
    is_shared = np.ones(len(times), bool)
    for group in (stimulus, *groups[1:]):
        parts = []
        for each in group:
            if isinstance(each, Events):
                counts = np.concatenate([counts_in(each, run, grid.width) for run in grid.runs])
                findings += _dropped_events(each, counts, response)
                parts.append(Signal(counts, each.labels, grid.trials))
            else:
                values, is_covered = _binned_values(each, grid)
                findings += _partial_overlap(each, response, is_covered)
                is_shared &= is_covered
                parts.append(Signal(values, each.signal.labels, grid.trials))
        signals.append(side_by_side(parts, rate_remedy()))

    jumps = np.zeros(len(times), bool)
    jumps[np.cumsum([len(run.times) for run in grid.runs[:-1]], dtype=np.int64)] = True
    jumps &= ~grid.trials.first_steps()
    return split_at_gaps(signals, grid.width, findings, jumps, times, unit=1.0, unshared=~is_shared)


def counts_in(events: Events, bins: Run, width: float) -> Floats:
    """Count the events in the bins that begin at the times of a run: `[bin, cell]`, with NaN where unobserved."""
    counts = np.zeros((len(bins.times), len(events.cells)))
    for column, cell in enumerate(events.cells):
        places = _in_bins(cell.times[cell.trials == bins.trial], bins.times, width)
        counts[:, column] = count_events(places + ON_THE_STEP, 0, 1, len(counts))
    counts[events.unobserved_bins(bins.trial, float(bins.times[0]), width, len(counts))] = np.nan
    return counts


def _settled(
    groups: Sequence[Sequence[Series | Events]], dt: float | None
) -> tuple[list[list[Series | Events]], list[Finding]]:
    """Decide for each series whether its values hold, and gather the findings of all signals."""
    response = groups[1][0]
    findings: list[Finding] = []

    def settled(each: Series | Events) -> Series | Events:
        if isinstance(each, Events):
            findings.extend(each.findings)
            return each
        require_no_infinity(each.signal)
        series, noticed = each.settled(dt, is_response=each is response)
        findings.extend(noticed)
        return series

    return [[settled(each) for each in group] for group in groups], findings


def _require_same_sweeps(groups: Sequence[Sequence[Series | Events]], response: Series) -> None:
    sweeps = response.signal.trials.count
    for group in groups:
        for each in group:
            if isinstance(each, Series) and each.signal.trials.count != sweeps:
                raise MlpwsError(
                    f"{each.label} has {counted(each.signal.trials.count, 'sweep')} and {response.label} has {sweeps}; "
                    "choose signals that were recorded together, or one waveform as long as each sweep."
                )


def _grid_of(response: Series, dt: float | None) -> _Grid:
    if not response.holds:
        clock = response.clock()
        clock.require_even(response.label, response.signal.trials, jitter=COARSEST_ROUNDING)
        factor, width = coarsening(clock, 1.0, dt, response.label)
        samples = timed_runs(response.signal, response.times, clock, 1.0, width)
    elif dt:
        clock = None
        factor, width = 1, dt
        samples = response.runs(dt)
    else:
        raise MlpwsError(
            f"{response.label} holds each value until the next, and has no step; give one with {Option('dataset.dt')}."
        )
    runs = [
        Run(run.trial, run.times[: len(run.times) // factor * factor : factor], run.stop, np.empty(0))
        for run in samples
        if len(run.times) >= factor
    ]
    if not runs:
        raise MlpwsError(
            f"{response.label} is shorter than one bin of {width:g} s; lower {Option('dataset.dt')}."
        )
    trials = TrialSpans(trial_lengths(runs), response.signal.trials.names)
    return _Grid(response, clock, factor, width, runs, trials)


def _transformed(stimulus: Series | Events, transform: str | None) -> Series | Events:
    if isinstance(stimulus, Events):
        refuse_transform(transform)
        return stimulus
    return replace(stimulus, signal=transformed(stimulus.signal, transform))


def _binned_values(series: Series, grid: _Grid) -> tuple[Floats, Flags]:
    """Return the value of a series in each bin, and which bins it covers."""
    if series.holds:
        held = [series.held_at(run.trial, run.times, grid.width) for run in grid.runs]
        return np.concatenate([values for values, _ in held]), np.concatenate([known for _, known in held])
    is_plain = series.stop is None and series.breaks is None
    if is_plain and grid.clock is not None and np.array_equal(series.times, grid.response.times):
        runs = timed_runs(series.signal, series.times, grid.clock, 1.0, grid.width)
        values = np.concatenate([mean_of_blocks(run.values, grid.factor) for run in runs])
        return values, np.ones(grid.trials.lengths.sum(), bool)
    return _resampled(series.runs(grid.width), grid.runs, grid.width)


def _resampled(runs: Sequence[Run], bins: Sequence[Run], width: float) -> tuple[Floats, Flags]:
    """Average the samples of `runs` within each bin, or hold them if they are slower. Also mark the bins they cover."""
    values, covered = [], []
    by_trial: dict[int, list[Run]] = {}
    for run in runs:
        by_trial.setdefault(run.trial, []).append(run)
    for span in bins:
        count = len(span.times)
        part = np.zeros((count, runs[0].values.shape[1]))
        is_known = np.zeros(count, bool)
        for run in by_trial.get(span.trial, ()):
            if run.stop <= span.times[0] or run.times[0] >= span.stop:
                continue
            slack = _SAME_TIME * min((run.stop - run.times[0]) / len(run.times), width) / width
            places = _in_bins(np.r_[run.times, run.stop], span.times, width)
            places = np.where(np.abs(places - places.round()) < slack, places.round(), places)
            inside = slice(*np.clip([np.ceil(places[0]), bin_index(places[-1], 0, 1)], 0, count).astype(int))
            part[inside] = bin_stimulus(places[:-1], run.values, 0, 1, count)[inside]
            is_known[inside] = True
        values.append(part)
        covered.append(is_known)
    return np.concatenate(values), np.concatenate(covered)


def _in_bins(times: Floats, edges: Floats, width: float) -> Floats:
    """Return times in units of the bins, whose left `edges` follow any jitter in the response's times."""
    nearest: Integers = (np.searchsorted(edges, times, side="right") - 1).clip(min=0)
    return np.asarray(nearest + (times - edges[nearest]) / np.diff(edges, append=edges[-1] + width)[nearest])


def _dropped_events(events: Events, counts: Floats, response: Series) -> list[Finding]:
    total = sum(int((cell.trials >= 0).sum()) for cell in events.cells)  # -1 is a sweep that was not chosen
    dropped = total - int(np.nansum(counts))
    if not dropped:
        return []
    cause = f"Dropped {dropped:,} of {total:,} events outside the steps of {response.label}"
    remedy = "if that is unexpected, check their unit, and that both count time from the same moment"
    return [Finding("events_outside", cause, remedy, {"dropped": dropped, "events": total})]


def _partial_overlap(series: Series, response: Series, is_covered: Flags) -> list[Finding]:
    """Warn of a series that covers only a part of the response, and refuse one that covers none."""
    remedy = "check that both count time from the same moment"
    if not is_covered.any():
        raise MlpwsError(f"{series.label} and {response.label} share no time; {remedy}.")
    share = float(is_covered.mean())
    cause = f"{series.label} covers only {share:.0%} of {response.label}, and the rest was left out"
    return [Finding("partial_overlap", cause, remedy, {"share": share})] if share < _LEAST_OVERLAP else []
