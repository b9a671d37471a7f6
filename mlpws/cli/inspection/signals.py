"""Guessing which variables of a recording are its stimulus and its response."""

import re

from mlpws.cli.inspection.overrides import name_as_value
from mlpws.cli.inspection.tracks import likely_readings, track_keys
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.doses.tracker_names import FRAME, TRACK, called
from mlpws.io.readers.parsing.names import folded, split_unit
from mlpws.io.readers.spikes.events import CELL_NAMES, seems_events
from mlpws.io.readers.spikes.stimulus import STIMULUS_NAMES

# The values that stand where the file does not say, for the user to fill in.
PLACEHOLDERS = "RESPONSE", "STIMULUS_FILE", "SECONDS", "HERTZ", "UNIT"

_FEWEST_EVENTS = 20  # of a response; fewer cannot fill the ten stretches of an estimate
# A trigger or a marker says when something was shown, and is no cell.
_MARKER = re.compile("trig|ttl|marker|keyboard|sync|stim|^tag$")
_USUAL_NAMES = {
    "stimulus": (*STIMULUS_NAMES, "cmd0", "command", "input", "light", "current"),
    "response": ("x", "response"),
}


def signal_keys(contents: Contents, usable: list[Variable]) -> dict[str, str]:
    """Return the keys of a dataset that would read these variables, with the `name` of its kind."""
    events = [
        each
        for each in usable
        if seems_events(each) and each.size >= _FEWEST_EVENTS and not _MARKER.search(_stem(contents, each))
    ]
    signals = _sampled_signals(contents, usable)
    stimulus = _likely_stimulus(contents, signals) if events or len(signals) > 1 else None
    if events:
        return {
            "name": "spikes",
            **_role_keys(contents, stimulus, events[0]),
            **_timing_keys(contents, stimulus, events[0]),
        }
    response = _likeliest(contents, "response", [each for each in signals if each is not stimulus])
    keys = _role_keys(contents, stimulus, response)
    if stimulus and response:
        keys |= track_keys(contents, keys)
    return {"name": "file", **keys}


def _sampled_signals(contents: Contents, usable: list[Variable]) -> list[Variable]:
    """Return the variables that are neither events nor bookkeeping, such as times and the numbers of trials."""
    signals = [
        each
        for each in usable
        if not seems_events(each)
        and _stem(contents, each) not in (*TIME_NAMES, *TRIAL_NAMES, *CELL_NAMES)
        and not (contents.kind == "table" and called(FRAME, [each]))
    ]
    if _is_tracked(contents):
        signals = likely_readings(signals)
    if contents.is_numbered:  # whose last variables hold all the sweeps
        largest = max((each.size for each in signals), default=0)
        return [each for each in signals if each.size == largest and "*" not in each.name] or signals
    return signals


def _likely_stimulus(contents: Contents, signals: list[Variable]) -> Variable | None:
    responses = [each for each in signals if each.name == contents.usual.get("response")]
    others = [each for each in signals if each not in responses and not (responses and each.is_one_recording)]
    if _is_tracked(contents):
        others.reverse()  # a stimulus is added after the tracker's own columns
    return _likeliest(contents, "stimulus", others)


def _likeliest(contents: Contents, role: str, among: list[Variable]) -> Variable | None:
    """Return the first variable with a usual name for this role, or else the first of all."""
    for each in among:
        if each.name == contents.usual.get(role) or _stem(contents, each) in _USUAL_NAMES[role]:
            return each
    return among[0] if among else None


def _role_keys(contents: Contents, stimulus: Variable | None, response: Variable | None) -> dict[str, str]:
    keys = {"response": name_as_value(contents, response) if response else "RESPONSE"}
    if stimulus:
        keys["stimulus"] = name_as_value(contents, stimulus)
    else:
        keys["stimulus_path"] = "STIMULUS_FILE"
    return keys


def _timing_keys(contents: Contents, stimulus: Variable | None, events: Variable) -> dict[str, str]:
    """Return the keys that put event times and a stimulus on one clock."""
    keys = {"dt": "0.01"}
    has_times = any(each.clock or _stem(contents, each) in TIME_NAMES for each in contents.variables)
    if not (stimulus and has_times):
        keys["stimulus_dt"] = "SECONDS"
    if events.unit == "samples" and not events.rate:
        keys["sample_rate"] = "HERTZ"
    elif not (events.unit or split_unit(events.name)[1]):
        keys["time_unit"] = "UNIT"
    return keys


def _is_tracked(contents: Contents) -> bool:
    return contents.kind == "table" and bool(called(TRACK, contents.variables))


def _stem(contents: Contents, variable: Variable) -> str:
    """Return a variable's name without its folders and its unit, in the form in which names are compared."""
    name = variable.name if contents.is_numbered else variable.name.rpartition("/")[2]
    return folded(split_unit(name)[0])
