"""Axon ABF, Igor waves, Spike2 and EDF, through neo. Each channel is a variable, with a trial for each sweep."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mlpws.arrays import Floats
from mlpws.data.readers import limits
from mlpws.data.readers.contents import Contents, Values, Variable
from mlpws.data.readers.formats.extras import library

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
    reader = getattr(neo.io, name)(str(path))
    if name == "IgorIO":
        wave = reader.read_analogsignal()
        return Contents(file, [_channel(str(wave.name), [wave])], "series")
    stack.callback(getattr(reader, "close", lambda: None))
    sweeps = reader.read_block(lazy=True, signal_group_mode="split-all").segments
    limits.check_size(file, len(sweeps), limits.MAX_TRIALS, "sweeps")
    channels = zip(*(sweep.analogsignals for sweep in sweeps), strict=True)
    variables = [_channel(str(each[0].name), each) for each in channels]
    if name == "AxonIO" and variables:
        variables += _commands(reader, variables[0])
    if len(sweeps) == 1:
        variables += [_events(each) for each in (*sweeps[0].spiketrains, *sweeps[0].events) if each.shape[0]]
    return Contents(file, variables, "series")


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


def _events(proxy: Any) -> Variable:
    def load() -> Values:
        return np.asarray(proxy.load().times.rescale("s").magnitude, float)

    return Variable(str(proxy.name), int(proxy.shape[0]), load, "s", is_events=True)
