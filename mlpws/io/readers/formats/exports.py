"""Text that Clampfit (ATF) and LabChart export: tables with headers of their own, in sweeps or blocks."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mlpws.arrays import Floats
from mlpws.errors import MlpwsError
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.names import SECONDS_IN, split_unit, time_unit
from mlpws.io.readers.numbers import to_floats
from mlpws.io.readers.wording import quoted

# From the rows of a table without a header, and their delimiter, to its columns.
Parse = Callable[[bytes, str], list[Floats]]

_ATF, _BLOCK = re.compile(rb'\s*"?ATF"?[\t, ]+\d'), re.compile(rb"^Interval=\t", re.MULTILINE)
_SETTING, _COMMENT = re.compile(rb"^([A-Za-z]\w*)=(.*)\n?", re.MULTILINE), re.compile(rb"\t#[^\n]*")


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
    clocks, blocks = [], []
    for block in (text[first:end] for first, end in zip(starts, [*starts[1:], len(text)], strict=True)):
        settings = {key.decode(): value.decode().strip("\t ") for key, value in _SETTING.findall(block)}
        own = settings["ChannelTitle"].split("\t")
        if own != (titles := titles or own):
            raise MlpwsError(f"The blocks of {file} have different channels; export them to separate files.")
        number, _, word = settings["Interval"].partition(" ")
        if not (unit := time_unit(word)):
            raise MlpwsError(
                f"{file} gives its interval as {quoted(settings['Interval'])}; export it with a unit."
            )
        step = (
            float(to_floats(np.array([number.replace(",", ".")], object), "The interval")[0])
            * SECONDS_IN[unit]
        )
        rows = _COMMENT.sub(b"", _SETTING.sub(b"", block)).strip(b"\n")
        first = rows.partition(b"\n")[0].rstrip().split(b"\t")
        if not 0 <= (leading := len(first) - len(own)) <= 2:
            raise MlpwsError(f"{file} has {len(first)} columns for {len(own)} channels; export it again.")
        # Times and dates come in many forms, and the interval says all that they could.
        has_seconds = leading == 1 and re.fullmatch(rb"[-+\d.,eE]+", first[0])
        columns = parse(re.sub(rb"(?m)^(?:[^\t\n]*\t){%d}" % (leading * (not has_seconds)), b"", rows), "\t")
        clocks.append(columns[0] if has_seconds else step * np.arange(len(columns[0])))
        if has_seconds and np.allclose(np.diff(columns[0]), step, rtol=0.4):
            clocks[-1] = columns[0][0] + step * np.arange(len(columns[0]))
        blocks.append(columns[-len(own) :])
    channels = [
        _series(title, [block[place] for block in blocks], clocks) for place, title in enumerate(titles)
    ]
    time = Variable("time (s)", sum(map(len, clocks)), partial(list, clocks))
    return Contents(file, [time, *channels], "series", is_numbered=True)


def _series(name: str, sweeps: Sequence[Floats], clocks: Sequence[Floats]) -> Variable:
    def given(parts: Sequence[Floats]) -> Callable[[], Values]:
        return lambda: list(parts)

    size = sum(map(len, sweeps))
    return Variable(name, size, given(sweeps), clock=Variable(f"{name}/times", size, given(clocks), "s"))
