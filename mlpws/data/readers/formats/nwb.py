"""Neurodata Without Borders: the units table, and each time series with its clock."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import h5py
import numpy as np

from mlpws.arrays import Floats
from mlpws.data.readers import limits
from mlpws.data.readers.contents import Contents, Values, Variable
from mlpws.data.readers.formats.links import is_stored_elsewhere, links_of, outside_data
from mlpws.errors import MlpwsError


def open_nwb(root: h5py.File, file: str, stack: ExitStack) -> Contents:
    try:
        import pynwb
    except ImportError as error:
        raise MlpwsError(
            f"{file} is an NWB file, which needs pynwb; run pip install 'mlpws[nwb]'."
        ) from error
    # pynwb follows every link that it meets.
    for name, link in links_of(root).items():
        if isinstance(link, h5py.ExternalLink) or (
            isinstance(link, h5py.HardLink) and is_stored_elsewhere(root[name])
        ):
            raise outside_data(name, file)
    with warnings.catch_warnings(action="ignore"):  # about schema versions and metadata
        nwb = stack.enter_context(pynwb.NWBHDF5IO(file=root, mode="r")).read()
    groups = {id(item): "acquisition" for item in nwb.acquisition.values()}
    groups |= {id(item): "stimulus" for item in nwb.stimulus.values()}
    variables = [
        _series(f"{groups.get(id(item), item.parent.name)}/{item.name}", item)
        for item in nwb.objects.values()
        if isinstance(item, pynwb.TimeSeries)
    ]
    variables.sort(key=lambda variable: variable.name)
    if nwb.units is not None and "spike_times" in nwb.units.colnames:
        variables.append(_units(nwb, file))
    return Contents(file, variables, "nwb")


def _series(name: str, series: Any) -> Variable:
    shape = series.data.shape

    def load() -> Values:
        if "indexed_timeseries" in series.fields or "indexed_images" in series.fields:
            raise MlpwsError(
                f"{name!r} holds frame numbers, not a stimulus; export the frames' values to a file."
            )
        values = np.asarray(series.get_data_in_units(), dtype=np.float64)
        return values.reshape(shape[0], -1) if values.ndim > 2 else values

    def load_times() -> Values:
        if series.timestamps is not None:
            return np.asarray(series.timestamps[:])
        return series.starting_time + np.arange(shape[0]) / float(series.rate)

    samples = shape[0] if series.timestamps is None else len(series.timestamps)
    clock = Variable(f"{name}/timestamps", samples, load_times, "s")
    return Variable(name, math.prod(shape), load, clock=clock)


def _units(nwb: Any, file: str) -> Variable:
    units = nwb.units
    limits.check_size(file, len(units), limits.MAX_COLUMNS, "units", "save fewer")
    spikes = units["spike_times"]
    return Variable(
        "units/spike_times",
        len(spikes.target.data),
        lambda: [np.asarray(spikes[row]) for row in range(len(units))],
        unit="s",
        cell_names=[str(identifier) for identifier in units.id[:]],
        unobserved=partial(_unobserved, nwb),
    )


def _unobserved(nwb: Any, rows: Sequence[int]) -> Floats:
    return np.array(list(_unobserved_spans(nwb, rows)), dtype=np.float64).reshape(-1, 2)


def _unobserved_spans(nwb: Any, rows: Sequence[int]) -> Iterator[tuple[float, float]]:
    """A unit that was not recorded is not a silent one."""
    if nwb.invalid_times is not None:
        yield from zip(nwb.invalid_times["start_time"][:], nwb.invalid_times["stop_time"][:], strict=True)
    for row in rows if "obs_intervals" in nwb.units.colnames else ():
        covered = -math.inf
        for start, stop in sorted(np.asarray(nwb.units["obs_intervals"][row]).tolist()):
            if start > covered:
                yield covered, start
            covered = max(covered, stop)
        yield covered, math.inf
