"""Choosing trials, epochs and cells from a recording."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Origins, Recording

_EDGE = 1e-6  # of a step, by which rounding may put a step outside its span


def positions(wanted: Sequence[int], count: int, key: str) -> list[int]:
    """Return the indexes, from 0, of the `wanted` trials or cells, which users count from 1."""
    if max(wanted) > count or len(set(wanted)) < len(wanted):
        raise MlpwsError(
            f"There are {count} {key}, counted from 1; name each at most once in {Option(f'dataset.{key}')}."
        )
    return [number - 1 for number in wanted]


def chosen_trials(recording: Recording, wanted: Sequence[int] | None) -> Recording:
    """Return the recording with only the `wanted` trials, which count from 1. None keeps all."""
    if wanted is None:
        return recording
    origins = recording.placed
    kept = np.flatnonzero(
        np.isin(origins.trials, positions(wanted, origins.trials.max() + 1, "trials"))
    ).tolist()
    if not kept:
        raise MlpwsError(f"The chosen trials have no usable steps; check {Option('dataset.trials')}.")
    return replace(
        recording, segments=tuple(recording.segments[each] for each in kept), origins=origins.taken(kept)
    )


def chosen_cells(recording: Recording, wanted: Sequence[int] | None) -> Recording:
    """Return the recording with only the `wanted` features of the response, which count from 1. None keeps all."""
    if wanted is None:
        return recording
    columns = positions(wanted, recording.segments[0].x.shape[1], "cells")
    segments = tuple(replace(each, x=each.x[:, columns]) for each in recording.segments)
    names = recording.cell_names and tuple(recording.cell_names[each] for each in columns)
    return replace(recording, segments=segments, cell_names=names)


def in_trials(
    recording: Recording, spans: Floats | None, wanted: Sequence[int] | None, sweeps: Sequence[str] | None
) -> Recording:
    """Cut a recording into the trials that `spans` give, if there are any, and keep the `wanted` ones.

    If the file has several sweeps, the wanted ones were chosen in reading it already, and `sweeps` names them.
    """
    if sweeps is None or list(sweeps) == ["1"]:
        return chosen_trials(within(recording, spans, are_trials=True), wanted)
    origins = recording.placed
    numbers = np.array([int(name) - 1 for name in sweeps])
    renumbered = replace(recording, origins=origins._replace(trials=numbers[origins.trials]))
    return within(renumbered, spans, are_trials=True)


def outside(recording: Recording, spans: Floats) -> Recording:
    """Return the recording without the `[span, (start, stop)]` seconds that the file marks as invalid."""
    if not len(spans):
        return recording
    starts, stops = spans[np.argsort(spans[:, 0])].T
    between = np.column_stack([np.r_[-np.inf, np.maximum.accumulate(stops)], np.r_[starts, np.inf]])
    kept = within(recording, between[between[:, 0] < between[:, 1]])
    steps = sum(map(len, recording.segments)) - sum(map(len, kept.segments))
    if not steps:
        return kept
    cause = f"The file marks {steps:,} of its steps as invalid, and they became gaps"
    finding = Finding("unobserved_bins", cause, numbers={"bins": steps})
    return replace(kept, findings=(*kept.findings, finding))


def within(
    recording: Recording, spans: Floats | Sequence[Sequence[float]] | None, are_trials: bool = False
) -> Recording:
    """Return the whole steps that lie inside the `[span, (start, stop)]` times. None keeps all.

    The times are seconds where the step is known, and otherwise steps. With `are_trials`, each span becomes a
    trial.
    """
    if spans is None:
        return recording
    origins = recording.placed
    dt = recording.dt or 1.0
    spans = np.asarray(spans, float)
    ordered = spans[np.argsort(spans[:, 0])]
    if (ordered[1:, 0] < ordered[:-1, 1] - _EDGE * dt).any():
        name = "trials" if are_trials else "epochs"
        raise MlpwsError(
            f"Some {name} overlap, so test data could reach the training; choose {name} that do not."
        )
    onsets = dt * origins.steps if origins.seconds is None else origins.seconds
    segments, places = [], []
    for segment, trial, step, onset in zip(
        recording.segments, origins.trials, origins.steps, onsets, strict=True
    ):
        for number in np.flatnonzero((spans[:, 1] > onset) & (spans[:, 0] < onset + dt * len(segment))):
            start, stop = ((spans[number] - onset) / dt).clip(-1, len(segment))
            first, end = max(math.ceil(start - _EDGE), 0), math.floor(stop + _EDGE)
            if first < end:
                segments.append(segment[first:end])
                time = onset + dt * first
                if are_trials:
                    places.append((number, int((time - spans[number, 0]) / dt + _EDGE), time))
                else:
                    places.append((trial, step + first, time))
    if not segments:
        span = f"{onsets.min():g} to {max(onsets + dt * np.array(list(map(len, recording.segments)))):g}"
        raise MlpwsError(f"No step lies within the chosen times; the recording runs from {span}.")
    trials, steps, seconds = map(np.array, zip(*places, strict=True))
    return replace(recording, segments=tuple(segments), origins=Origins(trials, steps, seconds))
