"""Sets of arrays whose meaning their software fixes: suite2p's traces and FieldTrip's trials."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import Contents, Values, Variable

_TRACES = "F", "spks", "Fneu"


def with_structures(contents: Contents) -> Contents:
    """Return a MATLAB or HDF5 file with suite2p's traces or FieldTrip's channels, if it holds their arrays."""
    named = {each.name: each for each in contents.variables}
    if named.keys() >= {*_TRACES, "iscell"}:  # suite2p's Fall.mat
        traces = suite2p_traces([named[each] for each in _TRACES], named["iscell"], contents.file)
        named |= {each.name: each for each in traces}
        return replace(contents, variables=list(named.values()), usual={"response": "F"})
    channels = []
    for name in named:
        group = name.removesuffix("label")
        if name.rpartition("/")[2] == "label" and named.keys() >= {f"{group}trial", f"{group}time"}:
            channels += [
                each for each in _fieldtrip_channels(contents, group, named) if each.name not in named
            ]
    return replace(contents, variables=[*contents.variables, *channels])


def suite2p_traces(traces: Sequence[Variable], verdicts: Variable | None, file: str) -> list[Variable]:
    """Return arrays of `[region, frame]`, the fluorescence first, as recordings whose cells count from 0.

    `verdicts` is `iscell`, which says whether each region is a cell.
    """
    if not traces:
        return []
    loaded = Contents(file, []).load
    fluorescence = np.asarray(loaded(traces[0]))
    is_cell = np.column_stack([loaded(verdicts)])[:, 0] > 0 if verdicts else np.empty(0, bool)
    if fluorescence.ndim != 2 or (verdicts and len(is_cell) != len(fluorescence)):
        raise MlpwsError(f"The arrays of {file} do not have a row for each region; save them with suite2p.")
    # In combining planes, suite2p pads the shorter with zeros, which a region's fluorescence otherwise never is.
    is_zero = fluorescence == 0
    padding = np.logical_and.accumulate(is_zero[:, ::-1], axis=1)[:, ::-1]
    padding &= ((padding == is_zero).all(axis=1) & ~is_zero[:, 0])[:, None]

    def load(array: Variable) -> Values:
        values = np.asarray(array.load())
        return (np.where(padding, np.nan, values) if values.shape == padding.shape else values).T

    return [
        replace(
            each,
            load=partial(load, each),
            is_one_recording=True,
            cell_names=[str(row) for row in range(len(fluorescence))],
            qualities=["cell" if verdict else "other" for verdict in is_cell],
        )
        for each in traces
    ]


def _fieldtrip_channels(contents: Contents, group: str, named: dict[str, Variable]) -> Iterator[Variable]:
    """Yield a variable for each label of a struct, whose trials are `[channel, time]` and times in seconds."""
    trial, time = named[f"{group}trial"], named[f"{group}time"]
    try:
        labels = contents.load(named[f"{group}label"])
    except MlpwsError:  # so it is another struct with these fields
        return
    if isinstance(labels, list) or labels.dtype.kind != "U":
        return
    trials = cache(partial(contents.load, trial))

    def load(row: int) -> Values:
        if any(np.ndim(each) != 2 or len(each) != len(labels) for each in trials()):
            raise MlpwsError(
                f"The trials of {trial.label} lack a row for each label; save FieldTrip's raw data."
            )
        return [each[row] for each in trials()]

    def times() -> Values:
        values = time.load()
        return list(map(np.ravel, values)) if isinstance(values, list) else [values.ravel()] * len(trials())

    clock = replace(time, load=times)
    for row, label in enumerate(labels):
        yield Variable(f"{group}{label}", trial.size // len(labels), partial(load, row), clock=clock)
