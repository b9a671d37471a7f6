"""A sampled signal that brings its own clock, and the runs into which its gaps cut it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.clock import (
    COARSEST_ROUNDING,
    JUMP,
    Clock,
    has_no_step,
    intervals_within,
    measure_clock,
    require_increasing,
)
from mlpws.io.readers.clocks.stray_times import refuse_stray_grid
from mlpws.io.readers.signals.layout import repeated
from mlpws.io.readers.signals.trials import Signal

ON_THE_STEP = 1e-6  # of a step, by which rounding may put an event after it


@dataclass(frozen=True)
class Run:
    """A stretch of samples with no gap in their times."""

    trial: int
    times: Floats  # the onset of each sample, in seconds
    stop: float  # when the last sample ends
    values: Floats  # [sample, feature]


@dataclass(frozen=True)
class Series:
    """A signal with a time for each sample. Its trials are sweeps, each on its own stretch of the clock."""

    label: str
    signal: Signal
    times: Floats  # [step], in seconds
    stop: float | None = (
        None  # when it ends, if it is a table of intervals that follow each other without a gap
    )
    holds: bool | None = None  # whether each value lasts until the next time; None if that is not stated
    breaks: Flags | None = None  # [step]; where an epoch begins

    def clock(self) -> Clock:
        """Measure the times, as those of evenly spaced samples."""
        if len(self.times) != len(self.signal.values):
            raise MlpwsError(
                f"{self.label} has {len(self.signal.values)} samples and {len(self.times)} times; correct the file."
            )
        clock = measure_clock(self.times, self.signal.trials, f"the clock of {self.label}", rate_remedy())
        return clock if self.breaks is None else replace(clock, jumps=clock.jumps | self.breaks)

    def runs(self, dt: float) -> list[Run]:
        """Return the stretches between the gaps. Values that hold are sampled every `dt` seconds."""
        if self.stop is not None:
            return [Run(0, self.times, self.stop, self.signal.values)]
        if self.holds:
            return self._on_grid(dt)
        return timed_runs(self.signal, self.times, self.clock(), 1.0, dt)

    def settled(self, dt: float | None, is_response: bool = False) -> tuple["Series", list[Finding]]:
        """Return the series with `holds` decided, and warnings of what that assumed.

        Values at the times of events can only be put on steps of `dt` by holding them.
        """
        trials = self.signal.trials
        findings = []
        holds = bool(self.holds)
        if holds:  # on an even clock they are ordinary samples, which can be averaged
            intervals = intervals_within(self.times, trials)
            holds = not len(intervals) or bool(np.ptp(intervals) > COARSEST_ROUNDING * intervals.mean())
        elif self.holds is None and self.stop is None and dt and has_no_step(self.times, trials):
            # The frames of a stimulus whose clock wanders but never jumps are ordinary samples too.
            intervals = intervals_within(self.times, trials)
            holds = is_response or bool(intervals.max() > JUMP * np.median(intervals))
            if holds:
                findings.append(held_finding(self.label))
        if holds:
            require_increasing(self.times, trials, self.label, "tell its trials apart", may_tie=True)
            findings += untimed_findings(self.label, self.times)
        return replace(self, holds=holds), findings

    def held_at(self, trial: int, times: Floats, dt: float) -> tuple[Floats, Flags]:
        """Return the value that holds at each of these times of a trial, and whether there is one yet."""
        first, count = self.signal.trials.starts[trial], self.signal.trials.lengths[trial]
        rows = first + np.flatnonzero(~np.isnan(self.times[first : first + count]))
        latest = np.searchsorted(self.times[rows], times + ON_THE_STEP * dt, side="right")
        return self.signal.values[np.r_[0, rows][latest]], latest > 0

    def repeated_like(self, response: "Series") -> "Series":
        """Return the series, repeated for every sweep of the response if it is one waveform as long as each."""
        sweeps = [response.times[rows] for rows in response.signal.trials.slices()]
        if self.signal.trials.count != 1 or len(sweeps) < 2 or min(map(len, [self.times, *sweeps])) < 2:
            return self
        own = self.times - self.times[0]
        if any(abs(np.ptp(each) - own[-1]) > max(own[1], each[1] - each[0]) for each in sweeps):
            return self
        signal = repeated(self.signal, response.signal.trials.names, len(sweeps))
        return replace(
            self, signal=signal, times=np.concatenate([own + each[0] for each in sweeps]), breaks=None
        )

    def _on_grid(self, dt: float) -> list[Run]:
        """Sample the held values every `dt` seconds, from the first time of each sweep to its last."""
        runs, total = [], 0.0
        for trial, rows in enumerate(self.signal.trials.slices()):
            if len(known := self.times[rows][~np.isnan(self.times[rows])]):
                steps = np.floor((known[-1] - known[0]) / dt + ON_THE_STEP) + 1
                total += steps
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


def untimed_findings(label: str, times: Floats) -> list[Finding]:
    """Warn of rows that are left out for having no time, if there are any."""
    if untimed := int(np.isnan(times).sum()):
        cause = f"{label} has no time in {untimed:,} of its rows, which were left out"
        return [Finding("missing_times", cause, "fill them in", {"rows": untimed})]
    return []


def trial_lengths(runs: Sequence[Run], trials: int = 0) -> Integers:
    """Return the number of samples that the runs have in each trial, for at least so many `trials`."""
    lengths = np.bincount([run.trial for run in runs], [len(run.times) for run in runs], trials)
    return lengths.astype(np.int64)


def timed_runs(signal: Signal, times: Floats, clock: Clock, seconds: float, dt: float) -> list[Run]:
    """Cut a signal into runs at the jumps of its `clock`. A unit of the `times` has `seconds`.

    `dt` is the width of the bins to come, to which the step is fitted if it is a multiple or a fraction of that.
    """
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


def _commensurate(step: float, error: float, dt: float) -> float:
    """Return the multiple or fraction of `dt` that the measured step cannot be told from, or else the step."""
    exact = dt * np.rint(step / dt) if step >= dt else dt / np.rint(dt / step)
    return float(exact) if abs(exact - step) <= error else step


def rate_remedy() -> str:
    """Return the remedy for sweeps whose clocks do not fit together."""
    return f"choose sweeps with one sampling rate in {Option('dataset.trials')}"
