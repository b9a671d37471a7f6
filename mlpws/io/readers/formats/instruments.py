"""Telling the binary files of instruments apart, and reading those of EDF and Igor."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.axon import open_axon
from mlpws.io.readers.formats.channels import Sweep, even_channel, labelled_events, told_apart
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.formats.spike2 import open_spike2
from mlpws.io.readers.parsing.names import SECONDS_IN, time_unit
from mlpws.io.readers.wording import quoted


def instrument_of(path: Path, head: bytes) -> Callable[[Path, str], Contents] | None:
    """Return the function that opens a file with these first bytes, or None if it is no instrument's."""
    if head[2:12] == b"(C) CED 87":
        return open_spike2
    if path.suffix.lower() == ".ibw":  # a wave has no mark of its own
        return _open_igor
    if head.startswith((b"ABF ", b"ABF2")):
        return open_axon
    # Text may also begin with a zero and spaces.
    return _open_edf if head.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in head[:256] else None


def _open_edf(path: Path, file: str) -> Contents:
    """Open an EDF or BDF file. pyedflib cannot have a file open twice, so it is never left open."""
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
            onsets, durations, texts = reader.readAnnotations()
    except OSError as error:
        cause = str(error).removeprefix(f"{path}: ")
        if "compliant" not in cause or "filesize" in cause.lower():
            raise
        raise MlpwsError(
            f"pyedflib does not accept the header of {file} ({quoted(cause)}); "
            "correct that field, as EDFbrowser's header editor does."
        ) from error
    variables = [
        even_channel(label, partial(load, number), [Sweep(0, 1 / rate, int(count))])
        for number, (label, rate, count) in enumerate(channels)
    ]
    variables += labelled_events("Event", onsets, list(texts), np.zeros(1))
    return Contents(file, told_apart(variables), "series", unobserved=_unusable(onsets, durations, texts))


def _unusable(onsets: Floats, durations: Floats, texts: Sequence[str]) -> Floats:
    """Return the `[span, (start, stop)]` seconds that MNE marks as bad, and the padding after the end of EDF+."""
    spans = []
    for onset, duration, text in zip(onsets, durations, texts, strict=True):
        if text.strip().lower() == "recording ends":
            spans.append((onset, np.inf))
        elif duration > 0 and re.match(r"BAD\b|(?i:bad)(_|$)", text.strip()):
            spans.append((onset, onset + duration))
    return np.array(spans).reshape(-1, 2)


def _open_igor(path: Path, file: str) -> Contents:
    """Open an Igor wave. It has a clock if it states a unit of time, and is otherwise an array with any scale."""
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
    name = header["bname"].decode("latin-1")
    start, step = float(starts[axis]), float(steps[axis])
    if unit := units[axis]:
        count = values.shape[axis]
        samples = np.moveaxis(values, axis, 0).reshape(count, -1)
        sweep = Sweep(SECONDS_IN[unit] * start, SECONDS_IN[unit] * step, count)
        channel = even_channel(name, lambda: [samples], [sweep], samples.shape[1])
        if values.ndim == 2:
            channel = replace(channel, cell_names=_igor_labels(wave, 1 - axis))
        return Contents(file, [channel], "series", clock_unit=unit)
    variables = [Variable(name, values.size, lambda: values)]
    if (start, step) != (0, 1):
        variables.append(Variable("time", len(values), lambda: start + step * np.arange(len(values))))
    return Contents(file, variables)


def _igor_labels(wave: Any, axis: int) -> list[str]:
    """Return the labels of the rows or columns, if each has its own. The first label is that of the whole axis."""
    labels = [each.decode("latin-1") for each in wave["labels"][axis][1:]]
    return labels if all(labels) and len(set(labels)) == wave["wData"].shape[axis] else []
