"""Text that Clampfit (ATF) and LabChart export: tables with headers of their own, in sweeps or blocks."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.channels import clocked_channel, events_by_text
from mlpws.io.readers.parsing.names import SECONDS_IN, split_unit, time_unit
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.wording import listed, quoted

# From the rows of a table without a header, and their delimiter, to its columns.
Parse = Callable[[bytes, str], list[Floats]]

_ATF = re.compile(rb'\s*"?ATF"?[\t, ]+\d')  # the first line, with the version
# LabChart's blocks are its sweeps. Each begins with settings such as `Interval=`, and a row may end with comments.
_BLOCK = re.compile(rb"^Interval=\t", re.MULTILINE)
_SETTING = re.compile(rb"^([A-Za-z]\w*)=(.*)\n?", re.MULTILINE)
_COMMENT = re.compile(rb"\t#[^\n]*")
_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "\N{MICRO SIGN}V": 1e-6, "\N{GREEK SMALL LETTER MU}V": 1e-6}


def read_export(text: bytes, file: str, parse: Parse) -> Contents | None:
    """Read the text of Clampfit or LabChart, or return None for any other."""
    if _ATF.match(text):
        return _clampfit(text, file, parse)
    is_labchart = _BLOCK.match(text.lstrip()[:20]) and b"ChannelTitle=" in text[:10_000]
    return _labchart(text, file, parse) if is_labchart else None


def _clampfit(text: bytes, file: str, parse: Parse) -> Contents | None:
    """Read an ATF file. Its columns keep their numbers and headings, and then come its signals with all sweeps.

    None if it does not begin with a column of times, and so is just a table.
    """
    records = int(re.split(rb"\s|,", text.lstrip().split(b"\n", 2)[1].strip())[0])
    *lines, body = text.lstrip().split(b"\n", records + 3)
    rows = [
        re.findall(r'"([^"]*)"', line) or line.strip().split("\t") for line in map(bytes.decode, lines[2:])
    ]
    time, *headings = rows[-1]
    if not (unit := split_unit(time)[1]):
        return None
    times, *columns = parse(body, "\t" if b"\t" in lines[-1] else ",")
    if len(headings) != len(columns):
        raise MlpwsError(f"{file} is an ATF file without a heading for each column; export it again.")
    signals = next((row[1:] for row in rows if row[:1] == ["Signals="]), [])
    named = [(name, [place]) for place, name in enumerate(headings)]
    named += [
        (name, places) for name, places in _sweeps_of(headings, signals).items() if name not in headings
    ]
    seconds = SECONDS_IN[unit] * times
    variables = [
        _series(name, [columns[each] for each in places], [seconds] * len(places)) for name, places in named
    ]
    first = Variable(time, len(times), lambda: times)
    return Contents(file, [first, *variables], "series", is_numbered=True, clock_unit=unit)


def _sweeps_of(headings: Sequence[str], signals: Sequence[str]) -> dict[str, list[int]]:
    """Return the columns of each signal, by its name in `signals` and by the heading that its sweeps share."""
    groups: dict[str, list[int]] = {}
    for place, heading in enumerate(headings):
        groups.setdefault(re.sub(r"\s*#\d+\s*", "*", heading), []).append(place)
    if len(signals) != len(headings):
        return groups
    for place, name in enumerate(signals):
        groups.setdefault(name, []).append(place)
    # Two signals with one unit share their heading too, which then names neither.
    return {name: places for name, places in groups.items() if len({signals[each] for each in places}) == 1}


@dataclass(frozen=True)
class _Block:
    """One sweep of LabChart's."""

    seconds: Floats
    channels: list[Floats]
    units: list[str]  # of each channel
    comments: list[tuple[float, str]]  # the time and the text of each


def _labchart(text: bytes, file: str, parse: Parse) -> Contents:
    starts = [match.start() for match in _BLOCK.finditer(text)]
    titles: list[str] = []
    blocks = []
    for first, end in zip(starts, [*starts[1:], len(text)], strict=True):
        settings = {
            key.decode(): value.decode().removeprefix("\t").rstrip("\t ")
            for key, value in _SETTING.findall(text[first:end])
        }
        own = settings["ChannelTitle"].split("\t")
        if titles and own != titles:
            raise MlpwsError(f"The blocks of {file} have different channels; export them to separate files.")
        titles = own
        blocks.append(_block(text[first:end], settings, len(titles), file, parse))
    clocks = [each.seconds for each in blocks]
    variables = [Variable("time (s)", sum(map(len, clocks)), partial(list, clocks))]
    for place, title in enumerate(titles):
        channel = _series(title, [each.channels[place] for each in blocks], clocks)
        variables.append(_in_one_unit(channel, [each.units[place] for each in blocks], file))
    if comments := [(sweep, *comment) for sweep, each in enumerate(blocks) for comment in each.comments]:
        sweeps, times, texts = zip(*comments, strict=True)
        variables += events_by_text("Comment", np.array(times), texts, np.array(sweeps), len(blocks))
    return Contents(file, variables, "series", is_numbered=True)


def _block(text: bytes, settings: dict[str, str], channels: int, file: str, parse: Parse) -> _Block:
    number, _, word = settings["Interval"].strip().partition(" ")
    if not (unit := time_unit(word)):
        raise MlpwsError(
            f"{file} gives its interval as {quoted(settings['Interval'])}; export it with a unit."
        )
    interval = to_floats(np.array([number.replace(",", ".")], object), "The interval")
    step = float(interval[0]) * SECONDS_IN[unit]
    commented = _SETTING.sub(b"", text).strip(b"\n")
    rows = _COMMENT.sub(b"", commented)
    first = rows.partition(b"\n")[0].rstrip().split(b"\t")
    leading = len(first) - channels  # columns of times and dates
    if not 0 <= leading <= 2:
        raise MlpwsError(f"{file} has {len(first)} columns for {channels} channels; export it again.")
    if leading == 1 and re.fullmatch(rb"[-+\d.,eE]+", first[0]):
        columns = parse(rows, "\t")
        seconds = columns[0]
        if np.allclose(np.diff(seconds), step, rtol=0.4):  # an even clock, printed with few digits
            seconds = seconds[0] + step * np.arange(len(seconds))
    else:  # times and dates come in many forms, and the interval says all that they could
        columns = parse(re.sub(rb"(?m)^(?:[^\t\n]*\t){%d}" % leading, b"", rows), "\t")
        seconds = step * np.arange(len(columns[0]))
    comments = [(seconds[row], words) for row, words in _comments(commented)]
    return _Block(seconds, columns[-channels:], _units(settings, channels), comments)


def _comments(rows: bytes) -> Iterator[tuple[int, str]]:
    """Yield the row and the text of each comment. It follows `#` and the number of its channel, or `*` for all."""
    if b"\t#" in rows:
        for row, line in enumerate(filter(bytes.strip, rows.split(b"\n"))):
            if found := _COMMENT.search(line):
                yield from ((row, text) for text in re.split(r"\s#(?:\*|\d+)\s", f"{found[0].decode()} ")[1:])


def _units(settings: dict[str, str], channels: int) -> list[str]:
    """Return the unit of each channel: that which it was converted to, or else that of its range."""
    ranges, names = ([*settings.get(key, "").split("\t"), *[""] * channels] for key in ("Range", "UnitName"))
    return [
        name.strip(" *") or extent.strip().partition(" ")[2]
        for extent, name in zip(ranges[:channels], names, strict=False)
    ]


def _in_one_unit(channel: Variable, units: Sequence[str], file: str) -> Variable:
    """Return a channel in the unit of its first block, since a change of range may change the unit."""
    if len(set(filter(None, units))) < 2:
        return channel

    def load() -> Values:
        if not set(units) <= _VOLTS.keys():
            raise MlpwsError(
                f"{channel.label} in {file} is in {listed(list(dict.fromkeys(units)))} in different blocks; "
                "convert them to one unit, or export them to separate files."
            )
        return [
            each * (_VOLTS[unit] / _VOLTS[units[0]]) for each, unit in zip(channel.load(), units, strict=True)
        ]

    return replace(channel, load=load)


def _series(name: str, sweeps: Sequence[Floats], clocks: Sequence[Floats]) -> Variable:
    return clocked_channel(name, partial(list, sweeps), partial(list, clocks), sum(map(len, sweeps)))
