"""Telling the binary files of instruments apart, and reading those of Spike2, EDF and Igor."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mlpws.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.axon import open_axon
from mlpws.io.readers.formats.channels import even_channel, neo_sweep, quiet_neo, told_apart
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.names import SECONDS_IN, time_unit
from mlpws.io.readers.wording import quoted


def instrument_of(path: Path, head: bytes) -> Callable[[Path, str], Contents] | None:
    if head[2:12] == b"(C) CED 87":
        return _open_spike2
    if path.suffix.lower() == ".ibw":  # a wave has no mark of its own
        return _open_igor
    if head.startswith((b"ABF ", b"ABF2")):
        return open_axon
    # Text may also begin with a zero and spaces.
    return _open_edf if head.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in head[:256] else None


def _open_spike2(path: Path, file: str) -> Contents:
    # Grouped, the channels would have to be equally long, and would all take the first one's start.
    reader = quiet_neo(file, "a Spike2 file").io.Spike2IO(str(path), try_signal_grouping=False)
    _require_all_blocks(reader, path)
    sweeps = reader.read_block(lazy=True, signal_group_mode="split-all").segments
    limits.check_size(file, len(sweeps), limits.MAX_TRIALS, "sweeps")

    def across_sweeps(part: str) -> Iterator[tuple[Any, ...]]:
        return zip(*(getattr(sweep, part) for sweep in sweeps), strict=True)

    def load(signals: Sequence[Any]) -> Values:
        return [np.asarray(each.load(), float) for each in signals]

    variables = [
        even_channel(str(each[0].name), partial(load, each), list(map(neo_sweep, each)))
        for each in across_sweeps("analogsignals")
    ]
    events = [_events(_unit_name(each[0]), each) for each in across_sweeps("spiketrains")]
    events += [_events(str(each[0].name), each) for each in across_sweeps("events")]
    return Contents(file, told_apart([*variables, *(each for each in events if each.size)]), "series")


def _require_all_blocks(reader: Any, path: Path) -> None:
    """neo would read what a truncated Spike2 file lacks as zeros."""
    from neo.rawio.spike2rawio import get_channel_dtype

    for channel, blocks in reader._all_data_blocks.items():
        if len(blocks):
            sizes = (
                blocks["size"].astype(np.int64) * get_channel_dtype(reader._channel_infos[channel]).itemsize
            )
            if (blocks["pos"] + sizes).max() > path.stat().st_size:
                raise EOFError("a block of data goes beyond the end")


def _unit_name(train: Any) -> str:
    """The channel, and the code that the spike sorting gave."""
    return f"{train.name}/{str(train.annotations['id']).rpartition('#')[2]}"


def _events(name: str, sweeps: Sequence[Any]) -> Variable:
    def load() -> Values:
        times = [np.asarray(each.load().times.rescale("s").magnitude, float) for each in sweeps]
        return times if len(times) > 1 else times[0]

    return Variable(name, sum(int(each.shape[0]) for each in sweeps), load, "s", is_events=True)


def _open_edf(path: Path, file: str) -> Contents:
    """pyedflib cannot have a file open twice, so it is never left open."""
    pyedflib = library("pyedflib", "neo", file, "an EDF file")
    with path.open("rb") as stream:
        if (variant := stream.read(197)[192:]) in (b"EDF+D", b"BDF+D"):
            raise MlpwsError(
                f"{file} is {variant.decode()}, which may have pauses, and pyedflib reads only continuous files; "
                "convert it to EDF+C, as EDFbrowser does."
            )

    def load(channel: int) -> Values:
        with pyedflib.EdfReader(str(path), pyedflib.DO_NOT_READ_ANNOTATIONS) as reader:
            return [reader.readSignal(channel)]

    try:
        with pyedflib.EdfReader(str(path)) as reader:
            channels = zip(
                reader.getSignalLabels(), reader.getSampleFrequencies(), reader.getNSamples(), strict=True
            )
            onsets, _, texts = reader.readAnnotations()
    except OSError as error:
        cause = str(error).removeprefix(f"{path}: ")
        if "compliant" not in cause or "filesize" in cause.lower():
            raise
        raise MlpwsError(
            f"pyedflib does not accept the header of {file} ({quoted(cause)}); "
            "correct that field, as EDFbrowser's header editor does."
        ) from error
    variables = [
        even_channel(label, partial(load, number), [(0, 1 / rate, int(count))])
        for number, (label, rate, count) in enumerate(channels)
    ]
    kinds = {f"Event/{text}": onsets[texts == text] for text in dict.fromkeys(texts)}
    kinds = {"Event": onsets, **kinds} if len(kinds) > 1 else kinds
    # Where all annotations have one text, `Event` and that text name the same.
    variables += [
        Variable(name, len(times), times.copy, "s", alias="Event" * (len(kinds) == 1), is_events=True)
        for name, times in kinds.items()
    ]
    return Contents(file, told_apart(variables), "series")


def _open_igor(path: Path, file: str) -> Contents:
    """A wave has a clock only if it states a unit of time. Otherwise it is an array, with any scale as its times."""
    igor = library("igor2.binarywave", "neo", file, "an Igor wave")
    limits.check_size(file, path.stat().st_size, limits.MAX_ARRAY_BYTES, "bytes")
    wave = igor.load(str(path))["wave"]
    header, values = wave["wave_header"], wave["wData"]
    if "dimUnits" in header:  # version 5, where a unit of over three letters follows the data
        ends = np.cumsum([0, *wave["bin_header"]["dimEUnitsSize"]])
        spellings = [
            wave["dimension_units"][ends[axis] : ends[axis + 1]] or b"".join(header["dimUnits"][axis])
            for axis in range(values.ndim)
        ]
        steps, starts = header["sfA"], header["sfB"]
    else:
        spellings, steps, starts = [b"".join(header["xUnits"])], [header["hsA"]], [header["hsB"]]
    # The micro sign is one byte in the old encodings and two in UTF-8. `dat` marks dates, in seconds.
    words = [each.replace(b"\xc2", b"").decode("latin-1") for each in spellings]
    units = ["s" if word == "dat" else time_unit(word) for word in words]
    axis = next((axis for axis, unit in enumerate(units) if unit), 0)
    name, start, step = header["bname"].decode("latin-1"), float(starts[axis]), float(steps[axis])
    if unit := units[axis]:
        count, seconds = values.shape[axis], SECONDS_IN[unit]
        samples = np.moveaxis(values, axis, 0).reshape(count, -1)
        sweep = seconds * start, seconds * step, count
        channel = even_channel(name, lambda: [samples], [sweep], samples.shape[1])
        return Contents(file, [channel], "series", clock_unit=unit)
    variables = [Variable(name, values.size, lambda: values)]
    if (start, step) != (0, 1):
        variables.append(Variable("time", len(values), lambda: start + step * np.arange(len(values))))
    return Contents(file, variables)
