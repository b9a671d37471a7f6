"""What the files of instruments share. Each channel is a variable, with a trial for each sweep."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.io.readers.contents import Values, Variable
from mlpws.io.readers.formats.extras import library


class Sweep(NamedTuple):
    """The times of one evenly sampled trial."""

    start: float  # seconds
    step: float  # seconds
    samples: int


def clocked_channel(
    name: str, load: Callable[[], Values], times: Callable[[], Values], samples: int
) -> Variable:
    """Return a channel of so many `samples`, whose seconds the function `times` gives."""
    return Variable(name, samples, load, clock=Variable(f"{name}/times", samples, times, "s"))


def even_channel(name: str, load: Callable[[], Values], sweeps: Sequence[Sweep], width: int = 1) -> Variable:
    """Return a channel that is evenly sampled in each sweep, with `width` values in a sample."""

    def times() -> Values:
        return [start + step * np.arange(count) for start, step, count in sweeps]

    samples = sum(each.samples for each in sweeps)
    return replace(clocked_channel(name, load, times, samples), size=samples * width)


def labelled_events(name: str, times: Floats, texts: Sequence[str] | None, starts: Floats) -> list[Variable]:
    """Return all the events as `name`, and those with each text as `name/text`. Sweeps begin at `starts`."""
    sweeps = np.searchsorted(starts[1:], times, side="right")
    return events_by_text(name, times, texts, sweeps, len(starts))


def events_by_text(
    name: str, times: Floats, texts: Sequence[str] | None, sweeps: Integers, sweep_count: int
) -> list[Variable]:
    """Return events as `labelled_events` does, where `sweeps` has the sweep of each event."""

    def load(rows: Sequence[int]) -> Values:
        own = np.asarray(rows)[np.lexsort((times[rows], sweeps[rows]))]
        parts = np.split(times[own], np.searchsorted(sweeps[own], range(1, sweep_count)))
        return parts if len(parts) > 1 else parts[0]

    kinds: dict[str, list[int]] = {name: list(range(len(times)))}
    for row, text in enumerate(texts or ()):
        if text.strip():
            kinds.setdefault(f"{name}/{text.strip()}", []).append(row)
    # Where all have one text, both names stand for the same.
    is_uniform = [len(rows) for rows in kinds.values()] == [len(times)] * 2
    if is_uniform:
        del kinds[name]
    return [
        Variable(
            kind, len(rows), partial(load, rows), "s", alias=name if is_uniform else None, is_events=True
        )
        for kind, rows in kinds.items()
        if rows
    ]


def told_apart(variables: Sequence[Variable]) -> list[Variable]:
    """Return the variables with a number after each name that several share."""
    counts, seen, named = Counter(each.name for each in variables), Counter[str](), []
    for each in variables:
        seen[each.name] += 1
        named.append(replace(each, name=f"{each.name} #{seen[each.name]}") if counts[each.name] > 1 else each)
    return named


def quiet_neo(file: str, kind: str) -> Any:
    """Import neo, and keep it from reporting each unit of measurement that it does not know. None is used."""
    for name in ("neo", "Neo"):
        logging.getLogger(name).setLevel(logging.ERROR)
    return library("neo", "neo", file, kind)


def neo_sweep(signal: Any) -> Sweep:
    start, step = (float(each.rescale("s").magnitude) for each in (signal.t_start, signal.sampling_period))
    return Sweep(start, step, int(signal.shape[0]))
