"""Reading a stimulus and a response that are both sampled: on one clock, or each on its own.

Throughout, `contents` is the file of the response, and `played` that of the stimulus, which is often the same.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.clocks.clock import measure_clock
from mlpws.io.readers.clocks.stamps import Stamps, on_shared_clock
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.doses.tracker_names import counts_frames
from mlpws.io.readers.files.clocked import Groups, change_apart, with_own_clocks
from mlpws.io.readers.files.curation import curated
from mlpws.io.readers.files.variables import with_side_files
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.keys import require_heeded
from mlpws.io.readers.parsing.names import SECONDS_IN
from mlpws.io.readers.parsing.times import agreed_unit, load_times
from mlpws.io.readers.signals.rising import counter_findings, refuse_rising
from mlpws.io.readers.signals.selection import chosen_cells, chosen_trials, within
from mlpws.io.readers.signals.trials import TrialSpans
from mlpws.io.readers.spikes.events import seems_events
from mlpws.io.readers.tables.columns import Columns, clock_remedy, load_columns
from mlpws.settings.sources import FileSource


def read_file(source: FileSource, opened: Contents | None = None) -> Recording:
    """Read a recording in time. `opened` is the file of the response, if that is open already."""
    names = (*source.response, *(source.given or ()))
    hints = Hints.of(source)
    with ExitStack() as stack:
        own = names if source.stimulus_path else (*source.stimulus, *names)
        contents = opened or stack.enter_context(open_contents(source.path, replace(hints, names=own)))
        contents = played = with_side_files(
            contents, [source.time, source.trial, *(source.given or ())], hints, stack
        )
        if source.stimulus_path:
            sheet = None if "sheet" in contents.heeded else source.sheet
            hints = replace(hints, names=source.stimulus, sheet=sheet, key_prefix="stimulus_")
            played = stack.enter_context(open_contents(source.stimulus_path, hints))
        require_heeded(source, [contents, played])
        groups, findings = _chosen(contents, played, source)
        has_clocks = any(each.clock or each.is_events for group in groups for each in group)
        if has_clocks or change_apart(contents, played, source):
            recording = with_own_clocks(contents, played, groups, source)
        else:
            recording = _with_one_clock(contents, played, groups, source)
    cells = tuple(name for each in groups[1] for name in each.cell_names)
    recording = replace(
        recording,
        findings=(*contents.findings, *findings, *recording.findings),
        cell_names=cells if len(set(cells)) == len(cells) == recording.segments[0].x.shape[1] else (),
    )
    return chosen_cells(within(recording, source.epochs), source.cells)


def _chosen(contents: Contents, played: Contents, source: FileSource) -> tuple[Groups, list[Finding]]:
    """Return the variables of the stimulus, the response and any covariates, without cells that were rejected."""
    apart = played is not contents
    stimulus = played.select_signal(source.stimulus, "stimulus", apart)
    response = contents.select_signal(source.response, "response", apart)
    given = contents.select(source.given, "given") if source.given else []
    if events := next((each for each in response if each.is_events), None):
        raise MlpwsError(
            f"{events.label} in {contents.file} holds event times; use {Option('dataset', 'spikes')}."
        )
    # A column called `event_time` with a value for each sample is a signal like any other.
    stimulus = [
        replace(each, is_events=True)
        if seems_events(each) and not each.clock and each.size != response[0].size
        else each
        for each in stimulus
    ]
    variables, findings = curated([*response, *stimulus, *given], source.quality)
    if shared := next((each for each in response if each in stimulus), None):
        cause = f"{shared.label} is part of both the stimulus and the response"
        findings.append(Finding("shared_signal", cause, f"name another in {Option('dataset.stimulus')}"))
    kept = iter(variables)
    response, stimulus, given = ([next(kept) for _ in group] for group in (response, stimulus, given))
    groups = [stimulus, response]
    if given:
        groups.append(given)
    return groups, findings


def _with_one_clock(contents: Contents, played: Contents, groups: Groups, source: FileSource) -> Recording:
    """Read signals that share their rows. Those of two files are paired by their order."""
    in_this_file = groups if played is contents else groups[1:]
    beside = [each for group in in_this_file for each in group]
    time = contents.detect(source.time, "time", TIME_NAMES, beside)
    trial = contents.detect(source.trial, "trial", TRIAL_NAMES, beside)
    may_sort = played is contents
    if played is not contents and source.time is not False:
        other = played.detect(None, "time", TIME_NAMES, groups[0])
        if time and other:
            _require_same_times([(contents, time), (played, other)], source)
            may_sort = True
        elif other and other.size == groups[0][0].size:
            time = replace(other, load=partial(played.load, other))
    row_numbers = saved_row_numbers(contents, time, beside, source)
    # The stimulus is loaded through its own file, so that errors name that.
    groups = [[replace(each, load=partial(played.load, each)) for each in groups[0]], *groups[1:]]
    columns = load_columns(contents, groups, time or row_numbers, trial, source, may_sort)
    s, x, *z = columns.signals
    findings = columns.findings + counter_findings(s) + counter_findings(x)
    remedy = f"read such times with {Option('dataset', 'spikes')}"
    if time is None:
        refuse_rising(s, source.layout, remedy)
        refuse_rising(x, source.layout, remedy)
    stamps = stamps_of_rows(columns, time, row_numbers, contents.file, source)
    recording = on_shared_clock([s, x, *z], stamps, source.dt, source.transform, findings, clock_remedy())
    return chosen_trials(replace(recording, are_axes_stated=columns.are_axes_stated), source.trials)


def saved_row_numbers(
    contents: Contents, time: Variable | None, beside: Sequence[Variable], source: FileSource
) -> Variable | None:
    """Return the row numbers that stand in for times, where there is no column of those and time runs down the rows."""
    if time is None and source.time is None and (source.layout or ("time",))[0] == "time":
        return contents.row_numbers(beside)
    return None


def stamps_of_rows(
    columns: Columns, time: Variable | None, row_numbers: Variable | None, file: str, source: FileSource
) -> Stamps | None:
    """Return the times of the rows: from their column, from saved row numbers, or from the rate of the samples."""
    if time is not None and columns.times is not None:
        unit = agreed_unit(columns.time_unit, source.time_unit, time.label)
        return Stamps(
            columns.times, time.label, unit, source.sample_rate, expects_unit=not counts_frames(time)
        )
    if source.time_unit:
        raise MlpwsError(
            f"{Option('dataset.time_unit')} is set but no time column was found in {file}; "
            f"name it with {Option('dataset.time')}, or give the step in seconds with {Option('dataset.dt')} instead."
        )
    if row_numbers and columns.times is not None:
        return _counted_rows(columns.times, columns.signals[-1].trials, file, source.sample_rate)
    if source.sample_rate:
        return Stamps(np.empty(0), str(Option("dataset.sample_rate")), "samples", source.sample_rate)
    return None


def _counted_rows(numbers: Floats, trials: TrialSpans, file: str, rate: float | None) -> Stamps:
    """Return the row numbers that were saved with a table as its times. `rate` is that of its rows, in hertz."""
    label = f"the row numbers of {file}"
    try:
        clock = measure_clock(numbers, trials, label, clock_remedy())
        clock.require_even(label, trials)
    except MlpwsError as error:
        raise MlpwsError(
            f"The row numbers of {file} start again or skip often, so tables were joined or many rows dropped; name "
            f"the trials with {Option('dataset.trial')}, or set {Option('dataset.time', False)} if each row follows "
            "the one above."
        ) from error
    return Stamps(numbers / clock.step, label, None, rate, expects_unit=False)


def _require_same_times(columns: Sequence[tuple[Contents, Variable]], source: FileSource) -> None:
    """Refuse two files, each with its column of times, unless those times are the same."""
    (ours, our_unit), (theirs, their_unit) = (
        load_times(file, time, source.decimal) for file, time in columns
    )
    if our_unit and their_unit:
        theirs = theirs * (SECONDS_IN[their_unit] / SECONDS_IN[our_unit])
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-13, atol=0, equal_nan=True):
        raise MlpwsError(
            f"{columns[1][0].file} and {columns[0][0].file} have different times, and their rows are paired in order; "
            f"resample them onto one clock, or set {Option('dataset.time', False)} if that is right."
        )
