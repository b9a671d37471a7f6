"""Read event times and a stimulus on its own clock, and bin them together."""

from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.binning import bin_index, bin_stimulus, count_events
from mlpws.io.readers.clocks.series import Run
from mlpws.io.readers.files.curation import curated
from mlpws.io.readers.files.variables import trial_spans, with_side_files
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.keys import refuse_keys, require_heeded
from mlpws.io.readers.parsing.names import split_unit
from mlpws.io.readers.signals.segments import split_at_gaps
from mlpws.io.readers.signals.selection import chosen_trials, within
from mlpws.io.readers.signals.trials import Signal, TrialSpans
from mlpws.io.readers.spikes.events import (
    Cell,
    Events,
    EventVariables,
    find_events,
    overlapping_trials,
    read_events,
)
from mlpws.io.readers.spikes.stimulus import Stimulus, from_events, read_stimulus
from mlpws.io.readers.wording import counted, listed
from mlpws.settings.sources import SpikesSource

_FEW_EVENTS = 20  # too few for their spread or their repeats to mean anything


@dataclass(frozen=True)
class _Bins:
    """The whole bins of a run, which are rows `first` onward of the recording."""

    run: Run
    first: int
    count: int

    @property
    def start(self) -> float:
        return float(self.run.times[0])

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.count)


def read_spikes(source: SpikesSource) -> Recording:
    stimulus, events, spans = _read(source)
    recording = within(binned(stimulus, events, source.dt), spans, are_trials=True)
    return within(chosen_trials(recording, source.trials), source.epochs)


def binned(stimulus: Stimulus, events: Events, dt: float) -> Recording:
    spans = _lay_out(stimulus, len(events.cells), dt)
    lengths = np.bincount([b.run.trial for b in spans], [b.count for b in spans]).astype(np.int64)
    trials = TrialSpans(lengths, stimulus.signal.trials.names)

    s = np.concatenate([bin_stimulus(b.run.times, b.run.values, b.start, dt, b.count) for b in spans])
    x = np.zeros((len(s), len(events.cells)))
    for column, cell in enumerate(events.cells):
        x[:, column] = _count(cell, spans, dt, len(s))
    findings = [*stimulus.findings, *events.findings, *_check_events(events.cells, x)]
    events = replace(events, unobserved=np.vstack([events.unobserved, stimulus.unobserved]))
    unobserved = np.concatenate([events.unobserved_bins(b.run.trial, b.start, dt, b.count) for b in spans])
    if unobserved.any():
        findings.append(
            Finding(
                "unobserved_bins",
                f"The file marks {counted(int(unobserved.sum()), 'bin')} as invalid or not observed for some "
                "cell, and they became gaps",
                f"choose cells that were recorded throughout with {Option('dataset.cells')}",
                {"bins": int(unobserved.sum())},
            )
        )
        x[unobserved] = np.nan
    jumps = np.zeros(len(s), dtype=bool)
    jumps[[b.first for b in spans]] = True
    labels, own = stimulus.signal.labels, len(stimulus.signal.labels) - stimulus.covariates
    signals = [
        Signal(s[:, :own], labels[:own], trials),
        Signal(x, events.labels, trials),
        *[Signal(s[:, own:], labels[own:], trials)] * bool(stimulus.covariates),
    ]
    times = np.concatenate([b.start + dt * np.arange(b.count) for b in spans])
    recording = split_at_gaps(signals, dt, findings, jumps & ~trials.first_steps(), times, 1.0)
    names = tuple(cell.name for cell in events.cells)
    return replace(recording, cell_names=names if events.are_named and len(set(names)) == len(names) else ())


def _read(source: SpikesSource) -> tuple[Stimulus, Events, Floats | None]:
    """Also the spans of the trials, if a table gives them."""
    same_file = source.stimulus_path in (None, source.path)
    together = same_file and source.stimulus_sheet in (None, source.sheet)
    event_names, stimulus_names = source.response or (), (*(source.stimulus or ()), *(source.given or ()))
    with ExitStack() as stack:
        names = event_names + stimulus_names if together else event_names
        hints = replace(Hints.of(source), names=names)
        contents = stack.enter_context(open_contents(source.path, hints))
        contents = stimulus_contents = with_side_files(contents, [source.cell], hints, stack)
        if not together:
            hints = Hints(stimulus_names, source.stimulus_sheet, source.encoding, source.decimal, "stimulus_")
            stimulus_contents = stack.enter_context(open_contents(source.stimulus_path or source.path, hints))
        stimulus_contents = with_side_files(
            stimulus_contents, [source.time, *(source.given or ())], hints, stack
        )
        require_heeded(source, [contents, stimulus_contents])
        if "sheet" not in stimulus_contents.heeded:
            refuse_keys(source, ["stimulus_sheet"], f"{stimulus_contents.file} is not an xlsx workbook")
        if "sheet" not in contents.heeded:
            refuse_keys(source, ["sheet"], f"{contents.file} is not an xlsx workbook")
        found = find_events(contents, source, together)
        if together and found.trial:
            raise MlpwsError(
                f"{found.trial.label} could label the events or the stimulus; put them in separate files, "
                f"or set {Option('dataset.trial', False)} if all times are on one clock."
            )
        taken = [*found.times, *filter(None, [found.cell])] if together else []
        stimulus = read_stimulus(stimulus_contents, taken, source)
        times, curation = curated(found.times, source.quality)
        found = replace(found, times=times)
        if isinstance(stimulus, Stimulus):
            trials = stimulus.signal.trials
            is_one = len(trials.lengths) == 1 and trials.names in (None, ["1"])
            if is_one and (names_of_trials := overlapping_trials(contents, found, source)):
                stimulus = stimulus.for_trials(names_of_trials)
            events = read_events(contents, found, stimulus.signal.trials, source)
            _require_units_used(found, stimulus.unit, source)
        else:
            played, sweeps = stimulus
            events = read_events(contents, found, TrialSpans(np.ones(sweeps, int)), source)
            stimulus = from_events(played, events, sweeps, source.dt)
        events = replace(events, findings=[*curation, *events.findings])
        return stimulus, events, trial_spans(contents, source.trial)


def _require_units_used(found: EventVariables, stimulus_unit: str | None, source: SpikesSource) -> None:
    stated = {each.unit or split_unit(each.name)[1] for each in found.times}
    if "samples" not in {stimulus_unit, *(each or source.time_unit or "samples" for each in stated)}:
        refuse_keys(source, ["sample_rate"], "no times count samples")
    if stated == {"samples"} and source.time_unit not in ("samples", stimulus_unit):
        refuse_keys(
            source, ["time_unit"], "the events count samples, and the stimulus has no times in that unit"
        )


def _lay_out(stimulus: Stimulus, cells: int, dt: float) -> list[_Bins]:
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
        cause = f"Cell(s) {listed(silent)} have no events during the stimulus, and so add nothing"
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
