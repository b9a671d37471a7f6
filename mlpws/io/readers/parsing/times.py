"""Reading columns of times: numbers in some unit, clock times or dates."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.clocks.clock import DAY
from mlpws.io.readers.contents import Contents, Values, Variable, as_list
from mlpws.io.readers.parsing.names import SECONDS_IN
from mlpws.io.readers.parsing.numbers import MISSING, as_cells, tidied, to_floats
from mlpws.io.readers.wording import quoted

_LARGEST_TIME = 1e30  # in any unit; keeps sums over times finite
# The groups are the days, hours, minutes and seconds, and am or pm.
CLOCK_TIME = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?) ?([ap]m)?")
DATE = re.compile(
    r"(\d{1,4}([-/.])(\d{1,2}|[a-z]{3})\2\d{1,4}|\d{1,2} [a-z]{3,9} \d{4}|[a-z]{3,9} \d{1,2}, \d{4})\b.*"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\dt.*)?")


def is_time(cell: str) -> bool:
    """Say whether a tidied cell is a clock time or a date."""
    return any(pattern.fullmatch(cell) for pattern in (CLOCK_TIME, DATE, _ISO_DATE))


def read_times(variable: Variable, values: Values, decimal: str | None) -> tuple[Values, str | None]:
    """Return the loaded `values` of a variable as numbers, and their unit where the file states it."""
    parsed = [to_times(part, variable.label, decimal) for part in as_list(values)]
    unit = "s" if any(in_seconds for _, in_seconds in parsed) else variable.stated_unit
    parts = [times for times, _ in parsed]
    return (parts if isinstance(values, list) else parts[0]), unit


def load_times(contents: Contents, time: Variable, decimal: str | None) -> tuple[Floats, str | None]:
    """Return a column of times as one vector of numbers, and their unit where the file states it."""
    times, unit = read_times(time, contents.load_column(time), decimal)
    return np.asarray(times), unit


def agreed_unit(stated: str | None, setting: str | None, label: str, key: str = "time_unit") -> str | None:
    """Return the unit that the file states or the user set in `dataset.<key>`. Two that differ are refused."""
    if stated and setting and stated != setting:
        raise MlpwsError(
            f"The file gives {label} in {stated} but {Option(f'dataset.{key}')} is {setting}; "
            "correct one or leave the key out."
        )
    return stated or setting


def unit_or_samples(unit: str | None, rate: float | None) -> str | None:
    """Return the unit of some times. If they have none and the user gave a `rate`, they count samples."""
    if unit is None and rate:
        return "samples"
    return unit


def seconds_in(unit: str | None, rate: float | None) -> float | None:
    """Return the seconds in a unit, or None for no unit. `rate` is that of the samples, in hertz."""
    if unit != "samples":
        return SECONDS_IN[unit] if unit else None
    if rate is None:
        raise MlpwsError(
            f"The times count samples; give their rate in hertz with {Option('dataset.sample_rate')}."
        )
    return 1 / rate


def to_times(values: NDArray[Any], label: str, decimal: str | None = None) -> tuple[Floats, bool]:
    """Return the times as numbers, and whether their form shows these to be seconds."""
    if values.dtype.kind in "mM":
        origin = np.datetime64(0, "s") if values.dtype.kind == "M" else np.timedelta64(0, "s")
        return (values - origin) / np.timedelta64(1, "s"), True
    if values.dtype.kind in "OUS":
        cells = [_as_text(cell) for cell in as_cells(values)]
        first = next((cell for cell in cells if cell not in MISSING), "")
        if is_time(first):
            parse = _clock_seconds if CLOCK_TIME.fullmatch(first) else _date_seconds
            return parse(cells, label).reshape(values.shape), True
    times = to_floats(values, label, decimal)
    if (np.abs(times) > _LARGEST_TIME).any():
        raise MlpwsError(f"{label} holds an infinite or absurd time; correct or remove it.")
    return times, False


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(sep=" ", timespec="microseconds").lower()
    return tidied(str(cell))


def _not_a_time(label: str, cells: list[str], row: int) -> MlpwsError:
    return MlpwsError(
        f"{label} holds {quoted(cells[row])} in data row {row + 1}, which is not a time in the form of "
        "the first; write all times in one form."
    )


def _clock_seconds(cells: list[str], label: str) -> Floats:
    """Return the seconds of cells such as `14:03:07.25`, which go on counting past midnight."""
    seconds = np.full(len(cells), np.nan)
    only_two_parts = True
    for row, cell in enumerate(cells):
        if cell in MISSING:
            continue
        if not (match := CLOCK_TIME.fullmatch(cell)):
            raise _not_a_time(label, cells, row)
        days, hours, minutes, rest, half = match.groups()
        only_two_parts &= hours is None and rest.isdecimal()
        hour = int(hours or 0)
        if half:
            hour = hour % 12 + (12 if half == "pm" else 0)
        seconds[row] = DAY * int(days or 0) + 3600 * hour + 60 * int(minutes) + float(rest.replace(",", "."))
    if only_two_parts:
        raise MlpwsError(
            f"The times in {label} could be hours:minutes or minutes:seconds; write them as h:mm:ss."
        )
    known = np.flatnonzero(~np.isnan(seconds))
    passes_midnight = (np.diff(seconds[known]) < 3600 - DAY) & (seconds[known[:-1]] < DAY)
    seconds[known[1:]] += DAY * np.cumsum(passes_midnight)
    return seconds


def _date_seconds(cells: list[str], label: str) -> Floats:
    """Return the seconds since 1970 of dates. They are refused if the order of day and month changes the intervals."""
    import pandas as pd

    missing = np.array([cell in MISSING for cell in cells])
    texts = pd.Series([re.sub(r"(:\d\d),(\d)", r"\1.\2", cell).upper() for cell in cells]).mask(missing)
    first = cells[int(missing.argmin())]
    with warnings.catch_warnings(action="ignore"):
        dates = [
            pd.to_datetime(text, format=form, errors="coerce", utc=True)
            for text, form in _ways_to_read(texts, first)
        ]
    readings = [to_times(date.dt.tz_convert(None).to_numpy(), label)[0] for date in dates]
    complete = [seconds for seconds in readings if not np.isnan(seconds[~missing]).any()]
    if not complete:
        raise _not_a_time(label, cells, max(int((np.isnan(each) & ~missing).argmax()) for each in readings))
    if np.ptp((complete[0] - complete[-1])[~missing]) > 1:
        raise MlpwsError(
            f"Dates such as {quoted(first)} in {label} could have the day or the month first; "
            "write them as year-month-day."
        )
    return complete[0]


def _ways_to_read(texts: Any, first: str) -> list[tuple[Any, str]]:
    """Return a pandas Series of dates, and the format in which to parse it, for each order that its `first` allows.

    Each order is tried for the whole column, never row by row.
    """
    if re.match(r"\d{4}", first):
        return [(texts, "ISO8601")]
    match = re.match(r"\d+([-/.])\d+\1(\d+)", first)
    if match is None:  # the month is a word
        return [(texts, "mixed")]
    separator, year_digits = match.groups()
    year = r"20\3" if len(year_digits) == 2 else r"\3"
    day_first, month_first = rf"{year}-\2-\1", rf"{year}-\1-\2"
    # Nobody who writes dates with points puts the month first.
    orders = [day_first] if separator == "." else [day_first, month_first]
    form = "ISO8601"
    if first.endswith("m"):  # am or pm, for which all times need their seconds and a fraction
        form = "%Y-%m-%d %I:%M:%S.%f %p"
        texts = texts.str.replace(r"(\s\d+:\d\d) ?([AP]M)", r"\1:00 \2", regex=True)
        texts = texts.str.replace(r"(:\d\d) ?([AP]M)", r"\1.0 \2", regex=True)
    return [(texts.str.replace(r"^(\d+)[-/.](\d+)[-/.](\d+),?", order, regex=True), form) for order in orders]
