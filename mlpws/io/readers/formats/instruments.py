"""Axon ABF, Igor waves, Spike2 and EDF, through neo. Each channel is a variable, with a trial for each sweep."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mlpws.arrays import Floats
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.extras import library

# For each: how its files begin, neo's class, and the package that this needs.
_FORMATS = {
    "an Axon file": ((b"ABF ", b"ABF2"), "AxonIO", "neo"),
    "a Spike2 file": ((), "Spike2IO", "neo"),
    "an EDF file": ((b"0       ", b"\xffBIOSEMI"), "EDFIO", "pyedflib"),
    "an Igor wave": ((), "IgorIO", "igor2"),
}


def instrument_of(path: Path, head: bytes) -> str | None:
    if head[2:12] == b"(C) CED 87":
        return "a Spike2 file"
    if path.suffix.lower() == ".ibw":  # a wave has no mark of its own
        return "an Igor wave"
    kind = next((kind for kind, (marks, *_) in _FORMATS.items() if head.startswith(marks)), None)
    # Text may also begin with a zero and spaces.
    return None if kind == "an EDF file" and b"\n" in head[:256] else kind


def open_instrument(path: Path, kind: str, file: str, stack: ExitStack) -> Contents:
    _, name, needed = _FORMATS[kind]
    neo, _ = library("neo", "neo", file, kind), library(needed, "neo", file, kind)
    stack.enter_context(warnings.catch_warnings(action="ignore"))
    logging.getLogger("neo").setLevel(logging.ERROR)
    limits.check_size(file, path.stat().st_size * (name == "IgorIO"), limits.MAX_ARRAY_BYTES, "bytes")
    # Grouped, Spike2's channels would have to be equally long, and would all take the first one's start.
    reader = getattr(neo.io, name)(str(path), **{"try_signal_grouping": False} if name == "Spike2IO" else {})
    if name == "IgorIO":
        wave = reader.read_analogsignal()
        return Contents(file, [_channel(str(wave.name), [wave])], "series")
    stack.callback(getattr(reader, "close", lambda: None))
    if name == "Spike2IO":
        _require_all_blocks(reader, path)
    sweeps = reader.read_block(lazy=True, signal_group_mode="split-all").segments
    limits.check_size(file, len(sweeps), limits.MAX_TRIALS, "sweeps")

    def across_sweeps(part: str) -> Iterator[tuple[Any, ...]]:
        return zip(*(getattr(sweep, part) for sweep in sweeps), strict=True)

    variables = [_channel(str(each[0].name), each) for each in across_sweeps("analogsignals")]
    if name == "AxonIO" and variables:
        variables += _commands(reader, variables[0])
    events = [_events(_unit_name(each[0]), each) for each in across_sweeps("spiketrains")]
    events += [_events(str(each[0].name), each) for each in across_sweeps("events")]
    return Contents(file, _told_apart([*variables, *(each for each in events if each.size)]), "series")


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


def _told_apart(variables: Sequence[Variable]) -> list[Variable]:
    """Channels that share a title are numbered."""
    counts, seen, named = Counter(each.name for each in variables), Counter[str](), []
    for each in variables:
        seen[each.name] += 1
        named.append(replace(each, name=f"{each.name} #{seen[each.name]}") if counts[each.name] > 1 else each)
    return named


def _channel(name: str, sweeps: Sequence[Any]) -> Variable:
    def load() -> Values:
        return [
            np.asarray((each.load() if hasattr(each, "load") else each).magnitude, float) for each in sweeps
        ]

    def times(sweep: Any) -> Floats:
        start, step = (float(each.rescale("s").magnitude) for each in (sweep.t_start, sweep.sampling_period))
        return start + step * np.arange(sweep.shape[0])

    samples = sum(int(each.shape[0]) for each in sweeps)
    clock = Variable(f"{name}/times", samples, lambda: list(map(times, sweeps)), "s")
    return Variable(name, samples * int(sweeps[0].shape[1]), load, clock=clock)


def _commands(reader: Any, like: Variable) -> Iterator[Variable]:
    """The waveforms that the protocol told the amplifier to play, where it consists of plain steps."""
    header = reader._axon_info
    if header["fFileVersionNumber"] < 2 or header["protocol"]["nOperationMode"] != 5:
        return
    protocol = cache(reader.read_raw_protocol)

    def load(index: int) -> Values:
        limits.check_size("The protocol", like.size * len(header["listDACInfo"]), limits.MAX_VALUES, "values")
        return [sweep[index] for sweep in protocol()[0]]

    for index, output in enumerate(header["listDACInfo"]):
        kinds = {epoch["nEpochType"] for epoch in header["dictEpochInfoPerDAC"].get(index, {}).values()}
        # neo draws ramps and trains as steps too, and knows nothing of waveforms from other files.
        if kinds == {1} and output["nWaveformEnable"] and output["nWaveformSource"] == 1:
            yield Variable(
                output["DACChNames"].decode("latin-1"), like.size, partial(load, index), clock=like.clock
            )


def _unit_name(train: Any) -> str:
    """The channel, and the code that the spike sorting gave."""
    return f"{train.name}/{str(train.annotations['id']).rpartition('#')[2]}"


def _events(name: str, sweeps: Sequence[Any]) -> Variable:
    def load() -> Values:
        times = [np.asarray(each.load().times.rescale("s").magnitude, float) for each in sweeps]
        return times if len(times) > 1 else times[0]

    return Variable(name, sum(int(each.shape[0]) for each in sweeps), load, "s", is_events=True)
