"""Reading event times and their stimulus from files."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.clocks.events import Events
from mlpws.io.readers.contents import Contents
from mlpws.io.readers.files.curation import curated
from mlpws.io.readers.files.variables import trial_spans, with_side_files
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.keys import refuse_keys, require_heeded
from mlpws.io.readers.signals.selection import chosen_trials, within
from mlpws.io.readers.signals.trials import TrialSpans
from mlpws.io.readers.spikes.counting import binned
from mlpws.io.readers.spikes.events import EventVariables, find_events, overlapping_trials, read_events
from mlpws.io.readers.spikes.stimulus import Stimulus, from_events, read_stimulus
from mlpws.settings.sources import SpikesSource


def read_spikes(source: SpikesSource) -> Recording:
    """Read what `dataset=spikes` names, as counts in bins of `dataset.dt`."""
    same_file = source.stimulus_path in (None, source.path)
    together = same_file and source.stimulus_sheet in (None, source.sheet)
    with ExitStack() as stack:
        contents, played = _open(source, together, stack)
        stimulus, events = _read(contents, played, source, together)
        spans = trial_spans(contents, source.trial)
    recording = within(binned(stimulus, events, source.dt), spans, are_trials=True)
    return within(chosen_trials(recording, source.trials), source.epochs)


def _open(source: SpikesSource, together: bool, stack: ExitStack) -> tuple[Contents, Contents]:
    """Open the file of the events and that of the stimulus. They lie `together` if file and sheet are the same."""
    event_names = source.response or ()
    stimulus_names = (*(source.stimulus or ()), *(source.given or ()))
    hints = replace(Hints.of(source), names=event_names + stimulus_names if together else event_names)
    contents = stack.enter_context(open_contents(source.path, hints))
    contents = played = with_side_files(contents, [source.cell], hints, stack)
    if not together:
        hints = Hints(stimulus_names, source.stimulus_sheet, source.encoding, source.decimal, "stimulus_")
        played = stack.enter_context(open_contents(source.stimulus_path or source.path, hints))
    played = with_side_files(played, [source.time, *(source.given or ())], hints, stack)
    require_heeded(source, [contents, played])
    for key, each in (("stimulus_sheet", played), ("sheet", contents)):
        if "sheet" not in each.heeded:
            refuse_keys(source, [key], f"{each.file} is not an xlsx workbook")
    return contents, played


def _read(
    contents: Contents, played: Contents, source: SpikesSource, together: bool
) -> tuple[Stimulus, Events]:
    """Load the stimulus from `played`, and the events in its trials from `contents`."""
    found = find_events(contents, source, together)
    if together and found.trial:
        raise MlpwsError(
            f"{found.trial.label} could label the events or the stimulus; put them in separate files, "
            f"or set {Option('dataset.trial', False)} if all times are on one clock."
        )
    taken = [*found.times, *filter(None, [found.cell])] if together else []
    stimulus = read_stimulus(played, taken, source)
    times, curation = curated(found.times, source.quality)
    found = replace(found, times=times)
    if isinstance(stimulus, Stimulus):
        trials = stimulus.signal.trials
        is_one_waveform = trials.count == 1 and trials.names in (None, ["1"])
        if is_one_waveform and (names := overlapping_trials(contents, found, source)):
            stimulus = stimulus.for_trials(names)
        events = read_events(contents, found, stimulus.signal.trials, source)
        _require_units_used(found, stimulus.unit, source)
    else:
        stimulus_events, sweeps = stimulus
        events = read_events(contents, found, TrialSpans(np.ones(sweeps, int)), source)
        stimulus = from_events(stimulus_events, events, sweeps, source.dt)
    return stimulus, replace(events, findings=[*curation, *events.findings])


def _require_units_used(found: EventVariables, stimulus_unit: str | None, source: SpikesSource) -> None:
    """Refuse `dataset.sample_rate` and `dataset.time_unit` if neither events nor stimulus needed them."""
    stated = {each.stated_unit for each in found.times}
    if "samples" not in {stimulus_unit, *(each or source.time_unit or "samples" for each in stated)}:
        refuse_keys(source, ["sample_rate"], "no times count samples")
    if stated == {"samples"} and source.time_unit not in ("samples", stimulus_unit):
        refuse_keys(
            source, ["time_unit"], "the events count samples, and the stimulus has no times in that unit"
        )
