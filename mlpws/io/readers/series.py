"""Signals that bring their own clocks, and putting them onto one: that of the response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mlpws.arrays import Flags, Floats, Integers
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers.binning import bin_index, bin_stimulus
from mlpws.io.readers.clock import COARSEST_ROUNDING, Clock, measure_clock
from mlpws.io.readers.layout import side_by_side
from mlpws.io.readers.rebinning import coarsening, mean_of_blocks, rebinned_note
from mlpws.io.readers.segments import require_no_infinity, split_at_gaps, transformed
from mlpws.io.readers.trials import Signal, TrialSpans
from mlpws.options import Option
from mlpws.recording import Recording

_SAME_TIME = 0.01  # of a step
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
    stop: float | None = (
        None  # of a step function, whose values last until the next time, however far that is
    )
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
        return timed_runs(self.signal, self.times, self.clock(), 1.0, dt)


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


def on_one_clock(groups: Sequence[Sequence[Series]], dt: float | None, transform: str | None) -> Recording:
    """From the series of the stimulus, the response and any covariates. `dt` spans whole samples of the response."""
    master = groups[1][0]
    for each in (series for group in groups for series in group):
        require_no_infinity(each.signal)
        if len(each.signal.trials.lengths) != len(master.signal.trials.lengths):
            raise MlpwsError(
                f"{each.label} has {len(each.signal.trials.lengths)} sweep(s) and {master.label} has "
                f"{len(master.signal.trials.lengths)}; choose signals that were recorded together."
            )
    clock = master.clock()
    clock.require_even(master.label, master.signal.trials, jitter=COARSEST_ROUNDING)
    factor, width = coarsening(clock, 1.0, dt, master.label)
    own = timed_runs(master.signal, master.times, clock, 1.0, width)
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
    trials, findings = TrialSpans(lengths, master.signal.trials.names), rebinned_note(factor, width)
    times = np.concatenate([run.times for run in bins])
    is_covered = np.ones(len(times), bool)

    def binned(series: Series) -> Signal:
        if series.stop is None and np.array_equal(series.times, master.times) and series.breaks is None:
            runs = timed_runs(series.signal, series.times, clock, 1.0, width)
            values = np.concatenate([mean_of_blocks(run.values, factor) for run in runs])
            return Signal(values, series.signal.labels, trials)
        values, covered = _sampled(series.runs(width), bins, width)
        findings.extend(_overlap(series, master, covered))
        is_covered[~covered] = False
        return Signal(values, series.signal.labels, trials)

    stimuli = [replace(each, signal=transformed(each.signal, transform)) for each in groups[0]]
    signals = [
        side_by_side([binned(each) for each in group], _rate_remedy()) for group in (stimuli, *groups[1:])
    ]
    jumps = np.zeros(len(times), bool)
    jumps[np.cumsum([len(run.times) for run in bins[:-1]], dtype=np.int64)] = True
    return split_at_gaps(signals, width, findings, jumps & ~trials.first_steps(), times, 1.0, ~is_covered)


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
