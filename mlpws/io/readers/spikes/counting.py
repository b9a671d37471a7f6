"""Making a recording from events and a stimulus, by binning both on the stimulus's clock."""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.core.wording import counted
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.binning import bin_index, bin_stimulus, count_events
from mlpws.io.readers.clocks.events import Cell, Events
from mlpws.io.readers.clocks.series import Run
from mlpws.io.readers.signals.segments import split_at_gaps
from mlpws.io.readers.signals.trials import Signal, TrialSpans
from mlpws.io.readers.spikes.stimulus import Stimulus
from mlpws.io.readers.wording import listed

_FEW_EVENTS = 20  # too few for their spread or their repeats to mean anything


@dataclass(frozen=True)
class _Bins:
    """The whole bins of a run of the stimulus, which are rows `first` onward of the recording."""

    run: Run
    first: int
    count: int

    @property
    def start(self) -> float:
        return float(self.run.times[0])

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.count)


def binned(stimulus: Stimulus, events: Events, dt: float) -> Recording:
    """Return the stimulus and the counts of events in bins of `dt` seconds, which start anew with each run."""
    spans = _lay_out(stimulus, len(events.cells), dt)
    lengths = np.bincount([b.run.trial for b in spans], [b.count for b in spans]).astype(np.int64)
    trials = TrialSpans(lengths, stimulus.signal.trials.names)

    s = np.concatenate([bin_stimulus(b.run.times, b.run.values, b.start, dt, b.count) for b in spans])
    x = np.zeros((len(s), len(events.cells)))
    for column, cell in enumerate(events.cells):
        x[:, column] = _count(cell, spans, dt, len(s))
    silent = np.flatnonzero(~x.any(axis=0))
    findings = [*stimulus.findings, *events.findings, *_check_events(events.cells, x)]

    events = replace(events, unobserved=np.vstack([events.unobserved, stimulus.unobserved]))
    unobserved = np.concatenate([events.unobserved_bins(b.run.trial, b.start, dt, b.count) for b in spans])
    if lost := int(unobserved.sum()):
        cause = f"The file marks {counted(lost, 'bin')} as invalid or not observed for some cell, and they became gaps"
        remedy = f"choose cells that were recorded throughout with {Option('dataset.cells')}"
        findings.append(Finding("unobserved_bins", cause, remedy, {"bins": lost}))
        x[unobserved] = np.nan

    labels = stimulus.signal.labels
    own = len(labels) - stimulus.covariates
    signals = [Signal(s[:, :own], labels[:own], trials), Signal(x, events.labels, trials)]
    if stimulus.covariates:
        signals.append(Signal(s[:, own:], labels[own:], trials))
    jumps = np.zeros(len(s), dtype=bool)
    jumps[[b.first for b in spans]] = True
    times = np.concatenate([b.start + dt * np.arange(b.count) for b in spans])
    recording = split_at_gaps(signals, dt, findings, jumps & ~trials.first_steps(), times, unit=1.0)
    names = tuple(cell.name for cell in events.cells)
    if not events.are_named or len(set(names)) < len(names):
        names = ()
    silent_cells = tuple(names[column] if names else str(column + 1) for column in silent)
    return replace(recording, cell_names=names, silent_cells=silent_cells)


def _lay_out(stimulus: Stimulus, cells: int, dt: float) -> list[_Bins]:
    """Return the bins of each run of the stimulus, once it is known that the counts of so many `cells` fit."""
    remedy = f"check that {Option('dataset.dt')} is in seconds, and check {Option('dataset.time_unit')}"
    steps = sum(run.stop - float(run.times[0]) for run in stimulus.runs) / dt
    limits.check_size("The binned recording", steps, limits.MAX_STEPS, "bins", remedy)
    values = steps * (cells + len(stimulus.signal.labels))
    limits.check_size(
        "The binned recording", values, limits.MAX_VALUES, "values", "use wider bins or fewer cells"
    )
    spans, first = [], 0
    for run in stimulus.runs:
        if count := int(bin_index(run.stop, float(run.times[0]), dt)):
            spans.append(_Bins(run, first, count))
            first += count
    if first < 2:
        raise MlpwsError(f"The stimulus lasts less than two bins of {dt:g} s; {remedy}.")
    return spans


def _count(cell: Cell, spans: list[_Bins], dt: float, bins: int) -> Integers:
    """Return the number of a cell's events in each of the recording's bins."""
    times, trials = cell.times, cell.trials
    counts = np.zeros(bins, dtype=np.int64)
    for span in spans:
        first, last = np.searchsorted(trials, [span.run.trial, span.run.trial + 1])
        # Hand over only the events nearby, so that many gaps do not make the work quadratic.
        low, high = first + np.searchsorted(times[first:last], [span.start - dt, span.run.stop + dt])
        counts[span.rows] = count_events(times[low:high], span.start, dt, span.count)
    return counts


def _check_events(cells: list[Cell], counts: Floats) -> list[Finding]:
    """Refuse what cannot be event times on the stimulus's clock, and warn of what is doubtful."""
    total, kept = sum(len(cell.times) for cell in cells), counts.sum(axis=0)
    if total == 0:
        raise MlpwsError(
            f"There are no events; check {Option('dataset.path')} and {Option('dataset.response')}."
        )
    if not kept.any():
        raise MlpwsError(f"No event of {total:,} falls within the stimulus; {_unit_remedy()}.")
    findings = []
    if silent := [cell.name for cell, count in zip(cells, kept, strict=True) if not count]:
        cause = f"These cells have no events during the stimulus, and so add nothing: {listed(silent)}"
        findings.append(Finding("silent_cells", cause, numbers={"cells": len(silent)}, is_note=True))
    repeats = sum(_repeats(cell) for cell in cells)
    if repeats > max(_FEW_EVENTS, 0.9 * total):
        raise MlpwsError(
            "The event times take only a few values, as counts or labels do; "
            f"check {Option('dataset.response')}, or use {Option('dataset', 'file')} for counts."
        )
    if repeats:
        findings.append(
            Finding(
                "duplicate_events",
                f"A cell fires twice at the very same time in {counted(repeats, 'case')}, and both were counted",
                f"remove duplicate rows or padding, or tell cells apart with {Option('dataset.cell')}",
                {"events": repeats},
            )
        )
    if dropped := total - int(kept.sum()):
        findings.append(
            Finding(
                "events_outside",
                f"Dropped {dropped:,} of {counted(total, 'event')} outside the stimulus's whole bins",
                f"if that is unexpected, {_unit_remedy()}",
                {"dropped": dropped, "events": total},
            )
        )
    active = np.flatnonzero(counts.any(axis=1))
    if total >= _FEW_EVENTS and (share := (active[-1] - active[0] + 1) / len(counts)) < 0.5:
        cause = f"The events span only {share:.1%} of the stimulus"
        findings.append(Finding("events_clustered", cause, _unit_remedy(), {"share": float(share)}))
    return findings


def _repeats(cell: Cell) -> int:
    return int(((np.diff(cell.times) == 0) & (np.diff(cell.trials) == 0)).sum())


def _unit_remedy() -> str:
    return (
        f"check {Option('dataset.time_unit')}, and that events and stimulus count time from the same moment"
    )
