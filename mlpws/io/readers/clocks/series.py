"""Signals that bring their own clocks, and putting them onto one: that of the response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.binning import bin_index, bin_stimulus, count_events
from mlpws.io.readers.clocks.clock import (
    COARSEST_ROUNDING,
    JUMP,
    Clock,
    has_no_step,
    intervals_within,
    measure_clock,
    require_increasing,
)
from mlpws.io.readers.clocks.rebinning import coarsening, mean_of_blocks, rebinned_note
from mlpws.io.readers.clocks.stray_times import refuse_stray_grid
from mlpws.io.readers.signals.layout import repeated, side_by_side
from mlpws.io.readers.signals.segments import require_no_infinity, split_at_gaps, transformed
from mlpws.io.readers.signals.trials import Signal, TrialSpans
from mlpws.io.readers.spikes.events import Events

_SAME_TIME = 0.01  # of a step
_ON_THE_STEP = 1e-6  # of a step, by which rounding may put an event after it
_LEAST_OVERLAP = 0.9


@dataclass(frozen=True)
class Run:
    """Samples with no gap in their times."""

    trial: int
    times: Floats  # the onset of each sample, in seconds
    stop: float  # when the last sample ends
    values: Floats  # [sample, feature]


@dataclass(frozen=True)
class Series:
    """Its trials are sweeps, each on its own stretch of the clock."""

    label: str
    signal: Signal
    times: Floats  # [step], in seconds
    stop: float | None = None  # of a table of intervals, whose values follow each other without a gap
    holds: bool | None = None  # whether each value lasts until the next time; None if that is not stated
    breaks: Flags | None = None  # [step]; where an epoch begins

    def clock(self) -> Clock:
        if len(self.times) != len(self.signal.values):
            raise MlpwsError(
                f"{self.label} has {len(self.signal.values)} samples and {len(self.times)} times; correct the file."
            )
        clock = measure_clock(self.times, self.signal.trials, f"the clock of {self.label}", _rate_remedy())
        return clock if self.breaks is None else replace(clock, jumps=clock.jumps | self.breaks)

    def runs(self, dt: float) -> list[Run]:
        if self.stop is not None:
            return [Run(0, self.times, self.stop, self.signal.values)]
        if self.holds:
            return self._on_grid(dt)
        return timed_runs(self.signal, self.times, self.clock(), 1.0, dt)

    def sweeps(self) -> list[slice]:
        trials = self.signal.trials
        return [
            slice(first, first + count) for first, count in zip(trials.starts, trials.lengths, strict=True)
        ]

    def settled(self, dt: float | None, is_response: bool = False) -> tuple["Series", list[Finding]]:
        """With `holds` decided. Values at the times of events can only be put on steps of `dt` by holding them."""
        trials, findings = self.signal.trials, []
        holds = bool(self.holds)
        if holds:  # on an even clock they are ordinary samples, which can be averaged
            intervals = intervals_within(self.times, trials)
            holds = not len(intervals) or bool(np.ptp(intervals) > COARSEST_ROUNDING * intervals.mean())
        elif self.holds is None and self.stop is None and dt and has_no_step(self.times, trials):
            # So are the frames of a stimulus whose clock wanders but never jumps.
            intervals = intervals_within(self.times, trials)
            holds = is_response or bool(intervals.max() > JUMP * np.median(intervals))
            findings = [held_finding(self.label)] * holds
        if holds:
            require_increasing(self.times, trials, self.label, "tell its trials apart", may_tie=True)
            if untimed := int(np.isnan(self.times).sum()):
                cause = f"{self.label} has no time in {untimed:,} of its rows, which were left out"
                findings.append(Finding("missing_times", cause, "fill them in", {"rows": untimed}))
        return replace(self, holds=holds), findings

    def held_at(self, trial: int, times: Floats, dt: float) -> tuple[Floats, Flags]:
        """The value that holds at each time, and whether there is one yet."""
        first, count = self.signal.trials.starts[trial], self.signal.trials.lengths[trial]
        rows = first + np.flatnonzero(~np.isnan(self.times[first : first + count]))
        latest = np.searchsorted(self.times[rows], times + _ON_THE_STEP * dt, side="right")
        return self.signal.values[np.r_[0, rows][latest]], latest > 0

    def repeated_like(self, response: "Series") -> "Series":
        """One waveform that lasts as long as each of several sweeps was played in them all."""
        sweeps = [response.times[rows] for rows in response.sweeps()]
        if not len(self.signal.trials.lengths) == 1 < len(sweeps) or min(map(len, [self.times, *sweeps])) < 2:
            return self
        own = self.times - self.times[0]
        if any(abs(np.ptp(each) - own[-1]) > max(own[1], each[1] - each[0]) for each in sweeps):
            return self
        signal = repeated(self.signal, response.signal.trials.names, len(sweeps))
        return replace(
            self, signal=signal, times=np.concatenate([own + each[0] for each in sweeps]), breaks=None
        )

    def _on_grid(self, dt: float) -> list[Run]:
        """From the first time of each sweep to its last."""
        runs, total = [], 0.0
        for trial, rows in enumerate(self.sweeps()):
            if len(known := self.times[rows][~np.isnan(self.times[rows])]):
                total += (steps := np.floor((known[-1] - known[0]) / dt + _ON_THE_STEP) + 1)
                refuse_stray_grid(known, steps, self.label)
                limits.check_size(
                    self.label, total, limits.MAX_STEPS, "steps", f"raise {Option('dataset.dt')}"
                )
                times = known[0] + dt * np.arange(steps)
                runs.append(Run(trial, times, times[-1] + dt, self.held_at(trial, times, dt)[0]))
        return runs


def held_finding(label: str) -> Finding:
    cause = f"No even step fits the times of {label}, so each value was held until the next time"
    return Finding("held_values", cause, "resample it evenly if it changes in between")


def timed_runs(signal: Signal, times: Floats, clock: Clock, seconds: float, dt: float) -> list[Run]:
    untimed = np.isnan(times)
    begins = signal.trials.first_steps() | clock.jumps | np.diff(untimed, prepend=False)
    step = _commensurate(clock.step * seconds, clock.step_error * seconds, dt)
    # An even clock that was printed with few digits is restored; the times of a jittering one are real.
    is_rounded = clock.deviation <= min(0.55 * clock.resolution, COARSEST_ROUNDING * clock.step)
    trial_ends = np.cumsum(signal.trials.lengths)
    runs = []
    for first, last in pairwise([*np.flatnonzero(begins), len(times)]):
        if not untimed[first]:
            onsets = times[first:last] * seconds
            onsets = onsets[0] + step * np.arange(last - first) if is_rounded else onsets
            trial = int(np.searchsorted(trial_ends, first, side="right"))
            runs.append(Run(trial, onsets, float(onsets[-1]) + step, signal.values[first:last]))
    return runs


def on_one_clock(
    groups: Sequence[Sequence[Series | Events]], dt: float | None, transform: str | None
) -> Recording:
    """From the stimulus, the response and any covariates. `dt` spans whole samples of the response."""
    findings: list[Finding] = []
    response = groups[1][0]

    def settled(each: Series | Events) -> Series | Events:
        if isinstance(each, Events):
            findings.extend(each.findings)
            return each
        require_no_infinity(each.signal)
        series, noticed = each.settled(dt, is_response=each is response)
        findings.extend(noticed)
        return series

    groups = [list(map(settled, group)) for group in groups]
    master = groups[1][0]
    assert isinstance(master, Series)
    for each in (series for group in groups for series in group if isinstance(series, Series)):
        if len(each.signal.trials.lengths) != len(master.signal.trials.lengths):
            raise MlpwsError(
                f"{each.label} has {len(each.signal.trials.lengths)} sweep(s) and {master.label} has "
                f"{len(master.signal.trials.lengths)}; choose signals that were recorded together, or one "
                "waveform as long as each sweep."
            )
    if not master.holds:
        clock = master.clock()
        clock.require_even(master.label, master.signal.trials, jitter=COARSEST_ROUNDING)
        factor, width = coarsening(clock, 1.0, dt, master.label)
        own = timed_runs(master.signal, master.times, clock, 1.0, width)
    elif dt:
        factor, width, own = 1, dt, master.runs(dt)
    else:
        raise MlpwsError(
            f"{master.label} holds each value until the next, and has no step; give one with {Option('dataset.dt')}."
        )
    bins = [
        replace(run, times=run.times[: len(run.times) // factor * factor : factor], values=values)
        for run in own
        if len(values := mean_of_blocks(run.values, factor))
    ]
    if not bins:
        raise MlpwsError(
            f"{master.label} is shorter than one bin of {width:g} s; lower {Option('dataset.dt')}."
        )
    lengths = np.bincount([run.trial for run in bins], [len(run.times) for run in bins]).astype(np.int64)
    trials = TrialSpans(lengths, master.signal.trials.names)
    findings += rebinned_note(factor, width)
    times = np.concatenate([run.times for run in bins])
    is_covered = np.ones(len(times), bool)

    def binned(series: Series | Events) -> Signal:
        if isinstance(series, Events):
            counts = np.concatenate([counts_in(series, run, width) for run in bins])
            total = sum(int((cell.trials >= 0).sum()) for cell in series.cells)
            if dropped := total - int(np.nansum(counts)):
                cause = f"Dropped {dropped:,} of {total:,} events outside the steps of {master.label}"
                remedy = (
                    "if that is unexpected, check their unit, and that both count time from the same moment"
                )
                findings.append(
                    Finding("events_outside", cause, remedy, {"dropped": dropped, "events": total})
                )
            return Signal(counts, series.labels, trials)
        if series.holds:
            held = [series.held_at(run.trial, run.times, width) for run in bins]
            values, covered = map(np.concatenate, zip(*held, strict=True))
        elif (
            series.stop is None
            and series.breaks is None
            and not master.holds
            and np.array_equal(series.times, master.times)
        ):
            runs = timed_runs(series.signal, series.times, clock, 1.0, width)
            values = np.concatenate([mean_of_blocks(run.values, factor) for run in runs])
            return Signal(values, series.signal.labels, trials)
        else:
            values, covered = _sampled(series.runs(width), bins, width)
        findings.extend(_overlap(series, master, covered))
        is_covered[~covered] = False
        return Signal(values, series.signal.labels, trials)

    stimuli = [
        each.untransformed(transform)
        if isinstance(each, Events)
        else replace(each, signal=transformed(each.signal, transform))
        for each in groups[0]
    ]
    signals = [
        side_by_side([binned(each) for each in group], _rate_remedy()) for group in (stimuli, *groups[1:])
    ]
    jumps = np.zeros(len(times), bool)
    jumps[np.cumsum([len(run.times) for run in bins[:-1]], dtype=np.int64)] = True
    return split_at_gaps(signals, width, findings, jumps & ~trials.first_steps(), times, 1.0, ~is_covered)


def counts_in(events: Events, bins: Run, width: float) -> Floats:
    """`[bin, cell]`, with NaN where a cell was not observed."""
    counts = np.zeros((len(bins.times), len(events.cells)))
    for column, cell in enumerate(events.cells):
        places = _in_bins(cell.times[cell.trials == bins.trial], bins.times, width)
        counts[:, column] = count_events(places + _ON_THE_STEP, 0, 1, len(counts))
    counts[events.unobserved_bins(bins.trial, float(bins.times[0]), width, len(counts))] = np.nan
    return counts


def _sampled(runs: Sequence[Run], bins: Sequence[Run], width: float) -> tuple[Floats, Flags]:
    """Averaged within each bin, or held if the samples are slower. Also which bins the runs cover."""
    values, covered = [], []
    by_trial: dict[int, list[Run]] = {}
    for run in runs:
        by_trial.setdefault(run.trial, []).append(run)
    for span in bins:
        count = len(span.times)
        part, is_known = np.zeros((count, runs[0].values.shape[1])), np.zeros(count, bool)
        for run in by_trial.get(span.trial, ()):
            if run.stop <= span.times[0] or run.times[0] >= span.stop:
                continue
            slack = _SAME_TIME * min((run.stop - run.times[0]) / len(run.times), width) / width
            # In units of the bins, whose edges follow any jitter in the response's times.
            places = _in_bins(np.r_[run.times, run.stop], span.times, width)
            places = np.where(np.abs(places - places.round()) < slack, places.round(), places)
            inside = slice(*np.clip([np.ceil(places[0]), bin_index(places[-1], 0, 1)], 0, count).astype(int))
            part[inside], is_known[inside] = bin_stimulus(places[:-1], run.values, 0, 1, count)[inside], True
        values.append(part)
        covered.append(is_known)
    return np.concatenate(values), np.concatenate(covered)


def _in_bins(times: Floats, edges: Floats, width: float) -> Floats:
    nearest: Integers = (np.searchsorted(edges, times, side="right") - 1).clip(min=0)
    return np.asarray(nearest + (times - edges[nearest]) / np.diff(edges, append=edges[-1] + width)[nearest])


def _overlap(series: Series, master: Series, covered: Flags) -> list[Finding]:
    remedy = "check that both count time from the same moment"
    if not covered.any():
        raise MlpwsError(f"{series.label} and {master.label} share no time; {remedy}.")
    share = float(covered.mean())
    cause = f"{series.label} covers only {share:.0%} of {master.label}, and the rest was left out"
    return [Finding("partial_overlap", cause, remedy, {"share": share})] if share < _LEAST_OVERLAP else []


def _commensurate(step: float, error: float, dt: float) -> float:
    """The multiple or fraction of `dt` that the measured step cannot be told from, or else the step."""
    exact = dt * np.rint(step / dt) if step >= dt else dt / np.rint(dt / step)
    return float(exact) if abs(exact - step) <= error else step


def _rate_remedy() -> str:
    return f"choose sweeps with one sampling rate in {Option('dataset.trials')}"
