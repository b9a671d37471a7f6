"""For `mlpws inspect`: the keys that would read a table of cells and doses."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mlpws.errors import MlpwsError
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.dose_tables import heading_parts
from mlpws.io.readers.doses import MOST_DOSES, has_labels, recurs
from mlpws.io.readers.names import folded, split_unit
from mlpws.io.readers.tables import doses_if_any
from mlpws.io.readers.trials import encode_labels
from mlpws.settings.datasets import File

_DOSE = re.compile("dose|conc|ligand|treatment|drug")
_STIMULUS = re.compile("stim|input|condition|^s$")
_CELL = re.compile(r"cell|track|object|roi|^id$|^label$")
_GROUP = re.compile("well|fov|field|site|position|plate|dish|replicate|batch")
_TIME = re.compile("^(frame|minute|min$|hour)|time")
_MOST_TRIED = 12


def dose_keys(contents: Contents) -> tuple[dict[str, Any], list[str]] | None:
    """Keys that were tried and do read the table as doses, and hints on its other columns."""
    if contents.kind != "table":
        return None
    series: dict[str, list[str]] = {}
    for each in contents.variables:
        if parts := heading_parts(each.name):
            series.setdefault(parts[0], []).append(each.name)
    pattern, readings = max(series.items(), key=lambda each: len(each[1]), default=("", []))
    readings = readings * (len(readings) > 1)
    others = [each for each in contents.variables if each.name not in readings][:MOST_DOSES]
    kinds = [each for each in others if _is_category(contents, each)]
    for keys in itertools.islice(_guesses(contents, others, kinds, pattern, readings), _MOST_TRIED):
        with suppress(MlpwsError):
            if doses_if_any(contents, File(path=Path(), **keys)):
                return keys, [hint for each in kinds if (hint := _hint(contents, each, keys))]
    return None


def _guesses(
    contents: Contents, others: list[Variable], kinds: list[Variable], pattern: str, readings: list[str]
) -> Iterator[dict[str, Any]]:
    times = [each for each in others if _stem(each) in TIME_NAMES] or _called(_TIME, others)
    cells = [
        each
        for each in _called(_CELL, others)
        if not has_labels(_values(contents, each)) or each not in kinds
    ]
    cells += [each for each in others if _stem(each) in TRIAL_NAMES] + _called(_CELL, kinds)
    plain = [each for each in kinds if each not in (*times, *cells, *_called(_GROUP, kinds))]
    if not (doses := _called(_DOSE, kinds) or _called(_STIMULUS, plain) or plain):
        return
    dose = doses[0]
    if readings and not times:
        is_pattern = [each.name for each in contents.select([pattern], "response")] == readings
        keys: dict[str, Any] = {"stimulus": dose.name, "response": pattern if is_pattern else readings}
        if _called(_DOSE, [dose]) or doses_if_any(contents, File(path=Path(), **keys)):
            yield keys | {"layout": ["trial", "time"]}
    signals = [each for each in others if each not in (*kinds, *times, *cells)]
    signals = [each for each in signals if not has_labels(_values(contents, each))]
    if cells and signals:
        parts = [each.name for each in kinds if each not in (cells[0], *times)]
        more = itertools.chain(*(itertools.combinations(parts, count) for count in (0, 1, len(parts), 2)))
        for extra in more:
            keys = {"stimulus": dose.name, "response": signals[0].name}
            keys |= {"trial": [*extra, cells[0].name] if extra else cells[0].name}
            yield keys | ({"time": times[0].name} if times else {})


def _hint(contents: Contents, column: Variable, keys: dict[str, Any]) -> str | None:
    if column.name in (keys["stimulus"], keys.get("time")) or _called(_CELL, [column]):
        return None
    if _called(_GROUP, [column]):
        return f"dataset.group={column.name} would keep the cells of each {column.name} together"
    first = encode_labels(_values(contents, column))[1][0]
    return f"+dataset.where.{column.name}={first} would take only those rows"


def _is_category(contents: Contents, column: Variable) -> bool:
    codes, labels = encode_labels(_values(contents, column))
    return len(labels) > 1 and (recurs(codes) or bool(_called(_GROUP, [column])))


def _called(name: re.Pattern[str], columns: list[Variable]) -> list[Variable]:
    return [each for each in columns if name.search(_stem(each))]


def _stem(column: Variable) -> str:
    return folded(split_unit(column.name)[0])


def _values(contents: Contents, column: Variable) -> Any:
    return np.ravel(contents.load(column))
