"""Neurodata Without Borders: the units table, each time series with its clock, sweeps, and tables of intervals."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import h5py
import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.wording import counted
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.conventions import is_filled_in
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.formats.links import is_stored_elsewhere, links_of, outside_data
from mlpws.io.readers.formats.nwb_marks import kinds_within, marked_times
from mlpws.io.readers.parsing.names import folded
from mlpws.io.readers.parsing.numbers import as_cells
from mlpws.io.readers.wording import quoted

_TEMPLATES = "stimulus/templates/"


class _Part(NamedTuple):
    """Some samples of a series."""

    series: Any
    rows: slice = slice(None)
    onset: float | None = None  # of a template, when it was played


def _read(pynwb: Any, root: h5py.File, file: str, stack: ExitStack) -> tuple[Any, Any]:
    """Return pynwb's reader and the `NWBFile` that it read."""
    # pynwb follows every link that it meets.
    for name, link in links_of(root).items():
        if isinstance(link, h5py.ExternalLink) or (
            isinstance(link, h5py.HardLink) and is_stored_elsewhere(root[name])
        ):
            raise outside_data(name, file)
    try:
        with warnings.catch_warnings(action="ignore"):  # about schema versions and metadata
            reader = stack.enter_context(pynwb.NWBHDF5IO(file=root, mode="r"))
            return reader, reader.read()
    except OSError:
        raise
    except Exception as error:
        cause = quoted(" ".join(str(error.__cause__ or error).split()), longest=140)
        raise MlpwsError(
            f"pynwb {pynwb.__version__} cannot read {file}, of NWB {root.attrs['nwb_version']} ({cause}); upgrade "
            "pynwb, or export the series to another format."
        ) from error


def open_nwb(root: h5py.File, file: str, stack: ExitStack) -> Contents:
    """List the sweeps, series, intervals and units. An only stimulus, and an only response, become the defaults."""
    pynwb = library("pynwb", "nwb", file, "an NWB file")
    reader, nwb = _read(pynwb, root, file, stack)
    found = [item for item in nwb.objects.values() if isinstance(item, pynwb.TimeSeries)]
    paths = {id(item): reader.manager.get_builder(item).path.removeprefix("root/") for item in found}
    variables = sorted((_whole_series(paths[id(item)], item) for item in found), key=lambda each: each.name)
    stimuli = [each.name for each in variables if each.name.startswith("stimulus/")]
    presented = [name for name in stimuli if not name.startswith(_TEMPLATES)]
    tables = {name: table for name, table in (nwb.intervals or {}).items() if name != "invalid_times"}
    columns = [column for name, table in tables.items() for column in _interval_columns(name, table)]
    candidates = {
        "stimulus": presented or [each.name for each in columns] or stimuli,
        "response": [each.name for each in variables if each.name not in stimuli],
    }
    pairs, responses = _pairs(
        nwb, [item for item in found if isinstance(item, pynwb.icephys.PatchClampSeries)]
    )
    findings = []
    if sweeps := list(_sweeps(pairs, paths)):
        if unpaired := responses - len(pairs):
            cause = f"The sweeps leave out {counted(unpaired, 'response')} with no stimulus, and are counted without"
            findings.append(Finding("empty_trials", cause, numbers={"trials": unpaired}))
        candidates = {key: [each.name for each in sweeps if each.name.endswith(key)] for key in candidates}
    kinds = [each for item in found for each in kinds_within(paths[id(item)], item)]
    variables = [*sweeps, *variables, *kinds, *columns]
    if nwb.units is not None and "spike_times" in nwb.units.colnames:
        variables.append(_units(nwb, file))
    usual = {key: names[0] for key, names in candidates.items() if len(names) == 1}
    intervals = {
        name: Variable(name, 2 * len(table), partial(_spans, table)) for name, table in tables.items()
    }
    return Contents(file, variables, "series", usual, intervals, _spans(nwb.invalid_times), findings)


def _whole_series(name: str, series: Any) -> Variable:
    """Return a series as a variable, with the names and verdicts of its cells if it is of imaged regions."""

    def refuse_template() -> Values:
        raise MlpwsError(
            f"{name!r} is a template, whose times count from its own start and not from the session's; choose a "
            "series that was presented, or give a table of its values and the times at which they were played."
        )

    variable = marked_times(name, series) or _series(name, [_Part(series)])
    if name.startswith(_TEMPLATES):
        return replace(variable, load=refuse_template)
    if (regions := series.fields.get("rois")) is not None and len(regions.data) in np.shape(series.data):
        rows, table = np.asarray(regions.data[:]), regions.table
        verdicts = _column(table, "iscell", "accepted")
        is_cell = [] if verdicts is None else verdicts.reshape(len(table), -1)[rows, 0] > 0
        return replace(
            variable,
            cell_names=[str(each) for each in np.asarray(table.id[:])[rows]],
            qualities=["cell" if each else "other" for each in is_cell],
        )
    return variable


def _column(table: Any, *names: str) -> Any:
    """Return the values of the first of these columns that a table has, or None."""
    keys = [key for name in names for key in table.colnames if folded(key) == name]
    return np.asarray(table[keys[0]].data[:]) if keys else None


def _series(name: str, sweeps: Sequence[_Part]) -> Variable:
    """Return a variable with a sweep for each part, in the series' own units and with its clock."""

    def load() -> Values:
        distinct = {id(part.series): part.series for part in sweeps}
        whole = {key: values(series) for key, series in distinct.items()}
        return [whole[id(part.series)][part.rows] for part in sweeps]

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
        if isinstance(series.data, h5py.Dataset):
            data[is_filled_in(series.data, series.data)] = np.nan
        return data.reshape(len(data), -1) if data.ndim > 2 else data

    def times(part: _Part) -> Floats:
        seconds = _times(name, part)
        return seconds if part.onset is None else seconds - seconds[0] + part.onset

    every = [part.series for part in sweeps]
    samples = sum(len(each.data if each.timestamps is None else each.timestamps) for each in every)
    first = every[0]
    rate = first.rate if len(sweeps) == 1 else None
    clock = Variable(f"{name}/timestamps", samples, lambda: list(map(times, sweeps)), "s", rate=rate)
    size = sum(math.prod(np.shape(each.data)) for each in every)
    is_stepwise = first.neurodata_type == "AbstractFeatureSeries"
    continuity = "step" if is_stepwise else first.fields.get("continuity")
    holds = None
    if continuity and first.timestamps is not None:
        holds = continuity == "step"
    return Variable(name, size, load, clock=clock, holds=holds)


def _times(name: str, part: _Part) -> Floats:
    series = part.series
    if series.timestamps is not None:
        return np.asarray(series.timestamps[part.rows])
    if not series.rate > 0:
        raise MlpwsError(f"{name!r} has no sampling rate; choose another series.")
    return np.asarray(
        series.starting_time + np.arange(*part.rows.indices(len(series.data))) / float(series.rate)
    )


def _pairs(nwb: Any, clamped: Sequence[Any]) -> tuple[list[tuple[_Part, _Part]], int]:
    """Return the stimuli and responses of patch clamp, paired by their table or by their sweeps' numbers.

    Also return how many responses there are, since those without a stimulus are left out.
    """
    if (table := getattr(nwb, "intracellular_recordings", None)) is not None and len(table):
        stimuli = list(map(_referenced, table["stimuli"]["stimulus"][:]))
        responses = list(map(_referenced, table["responses"]["response"][:]))
    else:
        numbered = [each for each in clamped if each.sweep_number is not None]
        played = {
            (each.electrode.name, each.sweep_number): _Part(each) for each in numbered if _is_played(each)
        }
        recorded = sorted(
            (each for each in numbered if not _is_played(each)), key=lambda each: each.sweep_number
        )
        stimuli = [played.get((each.electrode.name, each.sweep_number)) for each in recorded]
        responses = list(map(_Part, recorded))
    pairs = [(one, other) for one, other in zip(stimuli, responses, strict=True) if one and other]
    return pairs, sum(map(bool, responses))


def _referenced(reference: Any) -> _Part | None:
    """Return the samples that a cell of the table of recordings points at, or None if it is empty."""
    if reference.timeseries is None or reference.idx_start < 0:
        return None
    return _Part(reference.timeseries, slice(reference.idx_start, reference.idx_start + reference.count))


def _sweeps(pairs: Sequence[tuple[_Part, _Part]], paths: dict[int, str]) -> Iterator[Variable]:
    """Yield a stimulus and a response for each electrode and mode."""
    groups: dict[str, list[tuple[_Part, _Part]]] = {}
    for stimulus, response in pairs:
        if paths.get(id(stimulus.series), "").startswith(_TEMPLATES):
            stimulus = stimulus._replace(onset=float(_times(response.series.name, response)[0]))
        # Volts and amperes are not trials of one signal.
        mode = "voltage_clamp" if "VoltageClamp" in response.series.neurodata_type else "current_clamp"
        groups.setdefault(f"sweeps/{response.series.electrode.name}/{mode}", []).append((stimulus, response))
    for name, own in groups.items():
        for role, sweeps in zip(("stimulus", "response"), zip(*own, strict=True), strict=True):
            yield _series(f"{name if len(groups) > 1 else 'sweeps'}/{role}", sweeps)


def _is_played(series: Any) -> bool:
    return bool("Stimulus" in series.neurodata_type)


def _interval_columns(name: str, table: Any) -> Iterator[Variable]:
    """Yield each numeric column of a table of intervals, as a signal whose values last from start to stop."""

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
    """Return a table of intervals, if there is one, as `[row, (start, stop)]` seconds."""
    if table is None:
        return np.empty((0, 2))
    limits.check_size(quoted(table.name), len(table), limits.MAX_TRIALS, "intervals")
    return np.column_stack([table["start_time"].data[:], table["stop_time"].data[:]]).astype(float)


def _units(nwb: Any, file: str) -> Variable:
    """Return the spike times of the table of units, with an array for each."""
    units = nwb.units
    limits.check_size(file, len(units), limits.MAX_COLUMNS, "units", "save fewer")
    spikes = units["spike_times"]
    labels = _column(units, "quality", "group", "kslabel")
    is_worded = labels is not None and labels.dtype.kind in "OUS"

    def load() -> Values:
        return [np.asarray(spikes[row]) for row in range(len(units))]

    return Variable(
        "units/spike_times",
        len(spikes.target.data),
        load,
        unit="s",
        cell_names=[str(identifier) for identifier in units.id[:]],
        qualities=[str(each).lower() or "unsorted" for each in as_cells(labels)] if is_worded else (),
        unobserved=lambda rows: np.array(list(_unobserved(units, rows)), dtype=np.float64).reshape(-1, 2),
        is_events=True,
    )


def _unobserved(units: Any, rows: Sequence[int]) -> Iterator[tuple[float, float]]:
    """Yield the spans in which one of these units was not recorded, which is not the same as being silent."""
    if "obs_intervals" not in units.colnames:
        return
    for row in rows:
        covered = -math.inf
        for start, stop in sorted(np.asarray(units["obs_intervals"][row]).tolist()):
            if start > covered:
                yield covered, start
            covered = max(covered, stop)
        yield covered, math.inf
