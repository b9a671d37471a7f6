"""The command itself: it lists a file's variables, and prints options that can be pasted into a shell."""

import argparse
import shlex
from pathlib import Path
from typing import Any, NamedTuple

from mlpws.cli.inspection.doses import dose_keys
from mlpws.cli.inspection.overrides import override
from mlpws.cli.inspection.signals import PLACEHOLDERS, signal_keys
from mlpws.cli.launch import command_line
from mlpws.core.errors import MlpwsError
from mlpws.core.wording import counted
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.parsing.numbers import to_floats

_MOST_LINES = 60  # of variables
_MOST_LOADED = 20_000_000  # values; a larger variable is listed by its size alone


class _Description(NamedTuple):
    text: str
    may_be_signal: bool


def inspect_command(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("mlpws inspect", description="List what a file or folder holds.")
    parser.add_argument("path", type=Path)
    parser.add_argument("--sheet", help="of a workbook")
    given = parser.parse_args(arguments)
    with open_contents(given.path, Hints((), given.sheet, None, None)) as contents:
        descriptions = {each: _described(contents, each) for each in contents.variables[:_MOST_LINES]}
        _print_contents(contents, descriptions)
        usable = [each for each, description in descriptions.items() if description.may_be_signal]
        if found := dose_keys(contents):
            keys, hints = found
            print("  It looks like cells that each got one dose", *hints, sep="\n  ")
            _print_command(given.path, {"name": "file", **keys, "sheet": given.sheet})
        elif usable:
            _print_command(given.path, {**signal_keys(contents, usable), "sheet": given.sheet})


def _print_contents(contents: Contents, descriptions: dict[Variable, _Description]) -> None:
    print(contents.file)
    width = max(len(each.name) for each in descriptions)
    for variable, description in descriptions.items():
        print(f"  {variable.name:<{width}}  {description.text}")
    if len(contents.variables) > len(descriptions):
        print(f"  and {len(contents.variables) - len(descriptions)} more")
    for name, table in contents.intervals.items():
        print(f"  {shlex.quote(override('dataset.trial', name))} would cut it into {table.size // 2} trials")


def _print_command(path: Path, keys: dict[str, Any]) -> None:
    """Print the command that reads `path` with these keys of a dataset, of which `name` chooses its kind."""
    words = [f"dataset={keys['name']}", override("dataset.path", str(path))]
    words += [override(f"dataset.{key}", value) for key, value in keys.items() if value and key != "name"]
    blanks = "".join(f", and fill in {each}" for each in PLACEHOLDERS if each in keys.values())
    print(f"The choice of signals is a guess; check it{blanks}:", command_line(words), sep="\n  ")


def _described(contents: Contents, variable: Variable) -> _Description:
    """Describe a variable's size and kind for the listing, or say why it cannot be read."""
    if variable.size > _MOST_LOADED:
        return _Description(f"{variable.size:,} values", True)
    try:
        values = contents.load(variable)
    except MlpwsError as error:
        return _Description(f"cannot be read: {error}", False)
    if variable.is_events:
        text = f"{variable.size:,} event times"
        if isinstance(values, list):
            text += f" of {counted(len(values), 'cell' if variable.cell_names else 'sweep')}"
        return _Description(text, True)
    parts = values if isinstance(values, list) else [values]
    text = f"shape {parts[0].shape if parts else ()}"
    if len(parts) > 1:
        text = f"{len(parts)} sweeps or arrays, the first of {text}"
    if variable.clock and not variable.stops:
        times = contents.load(variable.clock)
        if isinstance(times, list):
            times = times[0]
        if len(times) > 1:
            text += f", a sample every {(times[-1] - times[0]) / (len(times) - 1):.4g} s"
    try:
        for part in parts:
            to_floats(part, variable.label)
    except MlpwsError:
        return _Description(f"{text}, not numbers", False)
    return _Description(text, variable.size > 1)
