"""Neurodata Without Borders: the units table, each time series with its clock, sweeps, and tables of intervals."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import h5py
import numpy as np

from mlpws.arrays import Floats
from mlpws.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.formats.links import is_stored_elsewhere, links_of, outside_data
from mlpws.io.readers.wording import quoted


def open_nwb(root: h5py.File, file: str, stack: ExitStack) -> Contents:
    pynwb = library("pynwb", "nwb", file, "an NWB file")
    # pynwb follows every link that it meets.
    for name, link in links_of(root).items():
        if isinstance(link, h5py.ExternalLink) or (
            isinstance(link, h5py.HardLink) and is_stored_elsewhere(root[name])
        ):
            raise outside_data(name, file)
    try:
        with warnings.catch_warnings(action="ignore"):  # about schema versions and metadata
            reader = stack.enter_context(pynwb.NWBHDF5IO(file=root, mode="r"))
            nwb = reader.read()
    except OSError:
        raise
    except Exception as error:
        cause = quoted(" ".join(str(error.__cause__ or error).split()), longest=140)
        raise MlpwsError(
            f"pynwb {pynwb.__version__} cannot read {file}, of NWB {root.attrs['nwb_version']} ({cause}); upgrade "
            "pynwb, or export the series to another format."
        ) from error
    found = [item for item in nwb.objects.values() if isinstance(item, pynwb.TimeSeries)]
    paths = {id(item): reader.manager.get_builder(item).path.removeprefix("root/") for item in found}
    variables = sorted((_series(paths[id(item)], [item]) for item in found), key=lambda each: each.name)
    stimuli = [each.name for each in variables if each.name.startswith("stimulus/")]
    tables = {name: table for name, table in (nwb.intervals or {}).items() if name != "invalid_times"}
    columns = [column for name, table in tables.items() for column in _interval_columns(name, table)]
    candidates = {
        "stimulus": stimuli or [each.name for each in columns],
        "response": [each.name for each in variables if each.name not in stimuli],
    }
    sweeps = list(_sweeps(nwb, [item for item in found if isinstance(item, pynwb.icephys.PatchClampSeries)]))
    if sweeps:
        candidates = {key: [each.name for each in sweeps if each.name.endswith(key)] for key in candidates}
    variables = [*sweeps, *variables, *columns]
    if nwb.units is not None and "spike_times" in nwb.units.colnames:
        variables.append(_units(nwb, file))
    usual = {key: names[0] for key, names in candidates.items() if len(names) == 1}
    intervals = {
        name: Variable(name, 2 * len(table), partial(_spans, table)) for name, table in tables.items()
    }
    return Contents(file, variables, "series", usual, intervals, unobserved=_spans(nwb.invalid_times))


def _series(name: str, sweeps: Sequence[Any]) -> Variable:
    def values(series: Any) -> Floats:
        if "indexed_timeseries" in series.fields or "indexed_images" in series.fields:
            raise MlpwsError(
                f"{name!r} holds frame numbers, not a stimulus; export the frames' values to a file."
            )
        if series.fields.get("external_file") is not None:
            raise outside_data(name, "this NWB file")
        if series.data.dtype.kind not in "biuf":
            raise MlpwsError(f"{name!r} holds text, not numbers; choose another series.")
        data = np.asarray(series.get_data_in_units(), dtype=np.float64)
        return data.reshape(len(data), -1) if data.ndim > 2 else data

    def times(series: Any) -> Floats:
        if series.timestamps is not None:
            return np.asarray(series.timestamps[:])
        if not series.rate > 0:
            raise MlpwsError(f"{name!r} has no sampling rate; choose another series.")
        return series.starting_time + np.arange(len(series.data)) / float(series.rate)

    samples = sum(len(each.data if each.timestamps is None else each.timestamps) for each in sweeps)
    clock = Variable(f"{name}/timestamps", samples, lambda: list(map(times, sweeps)), "s")
    size = sum(math.prod(np.shape(each.data)) for each in sweeps)
    # Release 0.2 called a series by its own name and that of the group above it.
    alias = name.replace("stimulus/presentation/", "stimulus/")
    return Variable(name, size, lambda: list(map(values, sweeps)), clock=clock, alias=alias)


def _sweeps(nwb: Any, clamped: Sequence[Any]) -> Iterator[Variable]:
    """For each electrode, the stimuli and the responses of its sweeps: paired by their table, or by their numbers."""
    if (table := getattr(nwb, "intracellular_recordings", None)) is not None and len(table):
        stimuli, responses = table["stimuli"]["stimulus"][:], table["responses"]["response"][:]
        pairs = [
            (one.timeseries, other.timeseries)
            for one, other in zip(stimuli, responses, strict=True)
            if all(
                each.timeseries is not None and each.count == len(each.timeseries.data)
                for each in (one, other)
            )
        ]
    else:
        numbered = [each for each in clamped if each.sweep_number is not None]
        played = {(each.electrode.name, each.sweep_number): each for each in numbered if _is_played(each)}
        pairs = [
            (played[key], each)
            for each in sorted(numbered, key=lambda each: each.sweep_number)
            if not _is_played(each) and (key := (each.electrode.name, each.sweep_number)) in played
        ]
    groups: dict[str, list[tuple[Any, Any]]] = {}
    for pair in pairs:
        # Volts and amperes are not trials of one signal.
        mode = "voltage_clamp" if "VoltageClamp" in pair[1].neurodata_type else "current_clamp"
        groups.setdefault(f"sweeps/{pair[1].electrode.name}/{mode}", []).append(pair)
    for name, own in groups.items():
        for role, sweeps in zip(("stimulus", "response"), zip(*own, strict=True), strict=True):
            yield _series(f"{name if len(groups) > 1 else 'sweeps'}/{role}", sweeps)


def _is_played(series: Any) -> bool:
    return bool("Stimulus" in series.neurodata_type)


def _interval_columns(name: str, table: Any) -> Iterator[Variable]:
    def column(key: str) -> Variable:
        return Variable(f"{name}/{key}", len(table), lambda: np.asarray(table[key].data[:]), "s")

    for key in table.colnames:
        data = table[key].data
        is_plain = (
            not hasattr(table[key], "target") and getattr(data, "dtype", np.dtype(object)).kind in "biuf"
        )
        if is_plain and key not in ("start_time", "stop_time"):
            yield Variable(
                f"intervals/{name}/{key}",
                math.prod(data.shape),
                column(key).load,
                clock=column("start_time"),
                stops=column("stop_time"),
            )


def _spans(table: Any) -> Floats:
    if table is None:
        return np.empty((0, 2))
    limits.check_size(quoted(table.name), len(table), limits.MAX_TRIALS, "intervals")
    return np.column_stack([table["start_time"].data[:], table["stop_time"].data[:]]).astype(float)


def _units(nwb: Any, file: str) -> Variable:
    units = nwb.units
    limits.check_size(file, len(units), limits.MAX_COLUMNS, "units", "save fewer")
    spikes = units["spike_times"]

    def load() -> Values:
        return [np.asarray(spikes[row]) for row in range(len(units))]

    return Variable(
        "units/spike_times",
        len(spikes.target.data),
        load,
        unit="s",
        cell_names=[str(identifier) for identifier in units.id[:]],
        unobserved=lambda rows: np.array(list(_unobserved(units, rows)), dtype=np.float64).reshape(-1, 2),
        is_events=True,
    )


def _unobserved(units: Any, rows: Sequence[int]) -> Iterator[tuple[float, float]]:
    """A unit that was not recorded is not a silent one."""
    for row in rows if "obs_intervals" in units.colnames else ():
        covered = -math.inf
        for start, stop in sorted(np.asarray(units["obs_intervals"][row]).tolist()):
            if start > covered:
                yield covered, start
            covered = max(covered, stop)
        yield covered, math.inf
