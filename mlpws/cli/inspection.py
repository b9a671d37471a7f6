"""`mlpws inspect FILE`: what a file holds, and a command that would read it."""

import argparse
import re
import shlex
from pathlib import Path
from typing import Any

from mlpws.cli.dose_inspection import dose_keys
from mlpws.cli.launch import command_line
from mlpws.cli.overrides import name_as_value, override
from mlpws.cli.track_inspection import likely_readings, track_keys
from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.doses.tracker_names import FRAME, TRACK, called
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.parsing.names import folded, split_unit
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.spikes.events import CELL_NAMES, seems_events
from mlpws.io.readers.spikes.stimulus import STIMULUS_NAMES

_MOST_LINES, _MOST_LOADED = 60, 20_000_000
_FEWEST_EVENTS = 20  # of a response; fewer cannot fill the ten stretches of an estimate
_MARKER = re.compile("trig|ttl|marker|keyboard|sync|stim|^tag$")
_PLACEHOLDERS = "RESPONSE", "STIMULUS_FILE", "SECONDS", "HERTZ", "UNIT"
_PLAYED = (*STIMULUS_NAMES, "cmd0", "command", "input", "light", "current")


def inspect_command(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("mlpws inspect", description="List what a file or folder holds.")
    parser.add_argument("path", type=Path)
    parser.add_argument("--sheet", help="of a workbook")
    given = parser.parse_args(arguments)
    with open_contents(given.path, Hints((), given.sheet, None, None)) as contents:
        shown = contents.variables[:_MOST_LINES]
        described = {each: _described(contents, each) for each in shown}
        width = max(len(each.name) for each in shown)
        print(contents.file, *(f"  {each.name:<{width}}  {described[each][0]}" for each in shown), sep="\n")
        if len(contents.variables) > len(shown):
            print(f"  and {len(contents.variables) - len(shown)} more")
        for name, table in contents.intervals.items():
            print(
                f"  {shlex.quote(override('dataset.trial', name))} would cut it into {table.size // 2} trials"
            )
        usable = [each for each in shown if described[each][1]]
        keys: dict[str, Any] | None = None
        if found := dose_keys(contents):
            keys = {"name": "file", **found[0]}
            print("  It looks like cells that each got one dose", *found[1], sep="\n  ")
        elif usable:
            keys = _keys(contents, usable)
    if keys:
        words = [f"dataset={keys.pop('name')}", override("dataset.path", str(given.path))]
        words += [
            override(f"dataset.{key}", value)
            for key, value in (keys | {"sheet": given.sheet}).items()
            if value
        ]
        blanks = "".join(f", and fill in {each}" for each in _PLACEHOLDERS if each in keys.values())
        print(
            f"The choice of signals is a guess; check it{blanks}:",
            command_line(words),
            sep="\n  ",
        )


def _described(contents: Contents, variable: Variable) -> tuple[str, bool]:
    """In words, and whether it could be a signal."""
    if variable.size > _MOST_LOADED:
        return f"{variable.size:,} values", True
    try:
        values = contents.load(variable)
    except MlpwsError as error:
        return f"cannot be read: {error}", False
    if variable.is_events:
        parts_are = "cell(s)" if variable.cell_names else "sweep(s)"
        among = f" of {len(values)} {parts_are}" if isinstance(values, list) else ""
        return f"{variable.size:,} event times{among}", True
    parts = values if isinstance(values, list) else [values]
    text = (
        f"{len(parts)} sweeps or arrays, the first of " * (len(parts) > 1)
        + f"shape {parts[0].shape if parts else ()}"
    )
    if variable.clock and not variable.stops:
        times = contents.load(variable.clock)
        times = times[0] if isinstance(times, list) else times
        text += (
            f", a sample every {(times[-1] - times[0]) / (len(times) - 1):.4g} s" if len(times) > 1 else ""
        )
    try:
        for part in parts:
            to_floats(part, variable.label)
    except MlpwsError:
        return f"{text}, not numbers", False
    return text, variable.size > 1


def _keys(contents: Contents, usable: list[Variable]) -> dict[str, str]:
    def stem(variable: Variable) -> str:
        return folded(
            split_unit(variable.name if contents.is_numbered else variable.name.rpartition("/")[2])[0]
        )

    def pick(role: str, plain: tuple[str, ...], among: list[Variable]) -> Variable | None:
        likely = [each for each in among if each.name == contents.usual.get(role) or stem(each) in plain]
        return next(iter(likely or among), None)

    # A trigger or a marker says when something was shown, and is no cell.
    events = [each for each in usable if seems_events(each) and each.size >= _FEWEST_EVENTS]
    events = [each for each in events if not _MARKER.search(stem(each))]
    signals = [
        each
        for each in usable
        if not seems_events(each)
        and stem(each) not in (*TIME_NAMES, *TRIAL_NAMES, *CELL_NAMES)
        and not (contents.kind == "table" and called(FRAME, [each]))
    ]
    is_tracked = contents.kind == "table" and bool(called(TRACK, contents.variables))
    if is_tracked:
        signals = likely_readings(signals)
    if contents.is_numbered:  # whose last variables hold all the sweeps
        signals = [
            each
            for each in signals
            if each.size == max(other.size for other in signals) and "*" not in each.name
        ] or signals
    responses = [each for each in signals if each.name == contents.usual.get("response")]
    others = [each for each in signals if each not in responses and not (responses and each.is_one_recording)]
    if is_tracked:
        others.reverse()  # a stimulus is added after the tracker's own columns
    stimulus = pick("stimulus", _PLAYED, others) if events or len(signals) > 1 else None
    response = (
        events[0]
        if events
        else pick("response", ("x", "response"), [each for each in signals if each is not stimulus])
    )
    keys = {
        "name": "spikes" if events else "file",
        "response": name_as_value(contents, response) if response else "RESPONSE",
    }
    keys |= (
        {"stimulus": name_as_value(contents, stimulus)} if stimulus else {"stimulus_path": "STIMULUS_FILE"}
    )
    if stimulus and response and not events:
        keys |= track_keys(contents, {role: keys[role] for role in ("stimulus", "response")})
    has_times = any(each.clock or stem(each) in TIME_NAMES for each in contents.variables)
    if events:
        keys |= {"dt": "0.01"} | ({} if stimulus and has_times else {"stimulus_dt": "SECONDS"})
        if events[0].unit == "samples" and not events[0].rate:
            keys["sample_rate"] = "HERTZ"
        elif not (events[0].unit or split_unit(events[0].name)[1]):
            keys["time_unit"] = "UNIT"
    return keys
