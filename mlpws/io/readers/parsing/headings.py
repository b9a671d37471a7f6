"""Times in the headings of a wide table: `erk_20min` is the reading at 20 minutes of the series `erk_*`."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.io.readers.parsing.names import SECONDS_IN, folded, time_unit
from mlpws.io.readers.wording import quoted

# A dash after a word only joins it to the number. `0p5` is 0.5 where a program allows no point in a name.
_NUMBER = re.compile(r"((?<![^\W_])-)?(\d+(?::[0-5]\d){0,2}(?:[.,p]\d+)?)")
_WORD = re.compile(r"[\s_]*([^\W\d_]+)")
_WORD_FOR_TIME = re.compile(r"(?i)(?<![a-z])(t|tp|time|timepoint|frame)[\s_=.-]*$")
_SMALLER_UNIT = {"d": "h", "h": "min", "min": "s"}


@dataclass(frozen=True)
class Heading:
    """A heading that holds a time."""

    series: str  # what the heading shares with those of other times, folded, with `*` for the time
    time: float
    unit: str | None = None


def parsed_headings(names: Sequence[str]) -> list[Heading | None]:
    """Return the series and the time in each name, or None for a name without a number.

    Of several numbers, the time is that which looks like one. Otherwise it is the last, or the first if that makes
    fewer series.
    """
    texts = [unicodedata.normalize("NFKC", name).replace("\N{MINUS SIGN}", "-").strip() for name in names]
    choices = [[_heading(text, place) for text in texts] for place in (-1, 0)]
    headings = min(choices, key=lambda choice: len({each.series for each in choice if each}))
    # Beside `t5`, the dash of `t-5` is a sign after all.
    series = {each.series for each in headings if each}
    for place, each in enumerate(headings):
        if each and "-*" in each.series and (unsigned := each.series.replace("-*", "*")) in series:
            headings[place] = replace(each, series=unsigned, time=-each.time)
    return headings


def places_in_time(names: Sequence[str]) -> tuple[Integers, Floats, str | None] | None:
    """Return which column holds each reading, as `[time, feature]`, and the times and their unit.

    None unless the headings give each series a reading at every time.
    """
    headings = [each for each in parsed_headings(names) if each]
    if len(headings) < len(names):
        return None
    own_times, unit = _in_one_unit(headings, names)
    series: dict[str, dict[float, int]] = {}
    for place, (heading, time) in enumerate(zip(headings, own_times, strict=True)):
        series.setdefault(heading.series, {})[time] = place
    times = sorted(set(own_times))
    if len(times) * len(series) != len(names) or any(len(each) < len(times) for each in series.values()):
        return None
    return np.array([[each[time] for each in series.values()] for time in times]), np.array(times), unit


def _heading(text: str, place: int) -> Heading | None:
    """Return the series and the time in one heading, or None if it has no number.

    `place` says which number is the time, if none has a unit or a colon, or follows a word such as `t`.
    """
    if not (numbers := list(_NUMBER.finditer(text))):
        return None
    stated = [each for each in numbers if ":" in each[0] or _unit_at(text, each.end())]
    called = [each for each in numbers if _WORD_FOR_TIME.search(text[: each.start()])]
    number = (stated or called or [numbers[place]])[0]
    time, unit, end = _duration(text, number)
    before, after = text[: number.start()], text[end:]
    # A lone letter before the number, as in s1 or h2, is a name and no unit.
    words = re.findall(r"[^\W\d_]{2,}|(?<=[(\[])[sh]\b", f"{before} {after}")
    unit = unit or next(filter(None, map(time_unit, words)), None)
    if unit and number[0].count(":") == 1:  # `1:30 min` is 90 s
        unit = _SMALLER_UNIT.get(unit, unit)
    return Heading(folded(f"{before}*{after}"), -time if number[1] else time, unit)


def _duration(text: str, number: re.Match[str]) -> tuple[float, str | None, int]:
    """Return the size of the time that begins with `number`, any unit that follows it, and where it ends."""
    parts = [float(re.sub("[,p]", ".", each)) for each in number[2].split(":")]
    time = sum(each * 60**power for power, each in enumerate(reversed(parts)))
    unit, end = _unit_at(text, number.end()) or (None, number.end())
    if len(parts) == 3:
        return time, "s", end
    # As in 1h30 or 2 min 30 s.
    while unit in _SMALLER_UNIT and (rest := re.compile(r"([\s_]?)(\d+)").match(text, end)):
        smaller = _unit_at(text, rest.end())
        if rest[1] and not smaller:
            break
        finer, end = smaller or (_SMALLER_UNIT[unit], rest.end())
        time, unit = time * SECONDS_IN[unit] / SECONDS_IN[finer] + float(rest[2]), finer
    return time, unit, end


def _unit_at(text: str, start: int) -> tuple[str, int] | None:
    """Return the unit of time that stands at `start`, and where it ends."""
    word = _WORD.match(text, start)
    if word and (unit := time_unit(word[1])):
        return unit, word.end()
    return None


def _in_one_unit(headings: Sequence[Heading], names: Sequence[str]) -> tuple[list[float], str | None]:
    """Return the times in the smallest of their units. A heading with no unit has that of all the others."""
    units = sorted({each.unit for each in headings if each.unit}, key=SECONDS_IN.__getitem__)
    if len(units) < 2:
        return [each.time for each in headings], units[0] if units else None
    for name, heading in zip(names, headings, strict=True):
        if heading.time and not heading.unit:
            raise MlpwsError(
                f"The heading {quoted(name)} states no unit, and others are in {' and '.join(units)}; add its unit."
            )
    scale = SECONDS_IN[units[0]]
    return [round(each.time * SECONDS_IN[each.unit or units[0]] / scale, 9) for each in headings], units[0]
