"""Text that Clampfit (ATF) and LabChart export: tables with headers of their own, in sweeps or blocks."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.channels import events_by_text
from mlpws.io.readers.parsing.names import SECONDS_IN, split_unit, time_unit
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.wording import listed, quoted

# From the rows of a table without a header, and their delimiter, to its columns.
Parse = Callable[[bytes, str], list[Floats]]

_ATF, _BLOCK = re.compile(rb'\s*"?ATF"?[\t, ]+\d'), re.compile(rb"^Interval=\t", re.MULTILINE)
_SETTING, _COMMENT = re.compile(rb"^([A-Za-z]\w*)=(.*)\n?", re.MULTILINE), re.compile(rb"\t#[^\n]*")
_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "\N{MICRO SIGN}V": 1e-6, "\N{GREEK SMALL LETTER MU}V": 1e-6}


def read_export(text: bytes, file: str, parse: Parse) -> Contents | None:
    """None for any other text."""
    if _ATF.match(text):
        return _clampfit(text, file, parse)
    is_labchart = _BLOCK.match(text.lstrip()[:20]) and b"ChannelTitle=" in text[:10_000]
    return _labchart(text, file, parse) if is_labchart else None


def _clampfit(text: bytes, file: str, parse: Parse) -> Contents | None:
    """Its columns keep their numbers and headings. After them come the signals, each with all its sweeps.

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
    # Without names, the sweeps of a signal share a heading but for their number.
    patterns = [re.sub(r"\s*#\d+\s*", "*", each) for each in headings]
    groups: dict[str, list[int]] = {}
    for names in (patterns, signals) if len(signals) == len(columns) else (patterns,):
        for place, name in enumerate(names):
            groups.setdefault(name, []).append(place)
    if len(signals) == len(columns):  # two signals may have one unit
        groups = {
            name: places for name, places in groups.items() if len({signals[each] for each in places}) == 1
        }
    named = [(name, [place]) for place, name in enumerate(headings)]
    named += [(name, places) for name, places in groups.items() if name not in headings]
    seconds = SECONDS_IN[unit] * times
    variables = [
        _series(name, [columns[each] for each in places], [seconds] * len(places)) for name, places in named
    ]
    first = Variable(time, len(times), lambda: times)
    return Contents(file, [first, *variables], "series", is_numbered=True, clock_unit=unit)


def _labchart(text: bytes, file: str, parse: Parse) -> Contents:
    starts = [match.start() for match in _BLOCK.finditer(text)]
    titles: list[str] = []
    clocks: list[Floats] = []
    blocks: list[list[Floats]] = []
    units: list[list[str]] = []
    comments: list[tuple[int, float, str]] = []  # the block, the time and the text
    for block in (text[first:end] for first, end in zip(starts, [*starts[1:], len(text)], strict=True)):
        settings = {
            key.decode(): value.decode().removeprefix("\t").rstrip("\t ")
            for key, value in _SETTING.findall(block)
        }
        own = settings["ChannelTitle"].split("\t")
        if own != (titles := titles or own):
            raise MlpwsError(f"The blocks of {file} have different channels; export them to separate files.")
        number, _, word = settings["Interval"].strip().partition(" ")
        if not (unit := time_unit(word)):
            raise MlpwsError(
                f"{file} gives its interval as {quoted(settings['Interval'])}; export it with a unit."
            )
        step = (
            float(to_floats(np.array([number.replace(",", ".")], object), "The interval")[0])
            * SECONDS_IN[unit]
        )
        commented = _SETTING.sub(b"", block).strip(b"\n")
        rows = _COMMENT.sub(b"", commented)
        first = rows.partition(b"\n")[0].rstrip().split(b"\t")
        if not 0 <= (leading := len(first) - len(own)) <= 2:
            raise MlpwsError(f"{file} has {len(first)} columns for {len(own)} channels; export it again.")
        # Times and dates come in many forms, and the interval says all that they could.
        has_seconds = leading == 1 and re.fullmatch(rb"[-+\d.,eE]+", first[0])
        columns = parse(re.sub(rb"(?m)^(?:[^\t\n]*\t){%d}" % (leading * (not has_seconds)), b"", rows), "\t")
        clocks.append(columns[0] if has_seconds else step * np.arange(len(columns[0])))
        if has_seconds and np.allclose(np.diff(columns[0]), step, rtol=0.4):
            clocks[-1] = columns[0][0] + step * np.arange(len(columns[0]))
        comments += [(len(blocks), clocks[-1][row], words) for row, words in _comments(commented)]
        blocks.append(columns[-len(own) :])
        units.append(_units(settings, len(own)))
    channels = [
        _in_one_unit(
            _series(title, [block[place] for block in blocks], clocks), [each[place] for each in units], file
        )
        for place, title in enumerate(titles)
    ]
    if comments:
        sweeps, times, texts = zip(*comments, strict=True)
        channels += events_by_text("Comment", np.array(times), texts, np.array(sweeps), len(blocks))
    time = Variable("time (s)", sum(map(len, clocks)), partial(list, clocks))
    return Contents(file, [time, *channels], "series", is_numbered=True)


def _comments(rows: bytes) -> Iterator[tuple[int, str]]:
    """The row and the text of each. It follows `#` and the number of its channel, or `*` for all."""
    if b"\t#" in rows:
        for row, line in enumerate(filter(bytes.strip, rows.split(b"\n"))):
            if found := _COMMENT.search(line):
                yield from ((row, text) for text in re.split(r"\s#(?:\*|\d+)\s", f"{found[0].decode()} ")[1:])


def _units(settings: dict[str, str], channels: int) -> list[str]:
    """A channel's values are in the unit that it was converted to, or else in that of its range."""
    ranges, names = ([*settings.get(key, "").split("\t"), *[""] * channels] for key in ("Range", "UnitName"))
    return [
        name.strip(" *") or extent.strip().partition(" ")[2]
        for extent, name in zip(ranges[:channels], names, strict=False)
    ]


def _in_one_unit(channel: Variable, units: Sequence[str], file: str) -> Variable:
    """In that of the first block, since a change of range may change the unit."""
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
    def given(parts: Sequence[Floats]) -> Callable[[], Values]:
        return lambda: list(parts)

    size = sum(map(len, sweeps))
    return Variable(name, size, given(sweeps), clock=Variable(f"{name}/times", size, given(clocks), "s"))
