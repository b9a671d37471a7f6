"""Spike2's 32-bit files.

neo knows the layout of their headers and items. The blocks are followed here, since neo gives all channels the pauses
of the first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.channels import clocked_channel, labelled_events, quiet_neo, told_apart

# The kinds of channel.
_WHOLE_WAVE = 1  # samples as whole numbers, with a scale and an offset
_LEVEL = 4  # the times at which a digital line changes
_MARKER = 5
_SORTED_SPIKES = 6, 7
_TEXT_MARKER = 8
_REAL_WAVE = 9

_FILE_HEADER_BYTES = 512
_CHANNEL_HEADER_BYTES = 140
_BLOCK_HEADER_BYTES = 20
_STEPS_IN_A_UNIT = 6553.6  # of a waveform of whole numbers, at a scale of 1


@dataclass(frozen=True)
class _Channel:
    """A channel, and where the blocks of its items lie in the file. Its times are in ticks of the file's clock."""

    path: Path
    header: dict[str, Any]
    dtype: np.dtype[Any]  # of an item
    interval: int  # between the samples of a waveform
    offsets: Integers  # [block], in the file
    counts: Integers  # [block]
    starts: Integers  # [block]

    @property
    def title(self) -> str:
        return str(self.header["title"])

    @property
    def is_waveform(self) -> bool:
        return self.header["kind"] in (_WHOLE_WAVE, _REAL_WAVE)

    def items(self) -> NDArray[Any]:
        with self.path.open("rb") as stream:
            blocks = [
                _read(stream, *each, self.dtype) for each in zip(self.offsets, self.counts, strict=True)
            ]
        return np.concatenate(blocks)


def open_spike2(path: Path, file: str) -> Contents:
    """Open a Spike2 file, with variables for its waveforms and its events."""
    son = quiet_neo(file, "a Spike2 file").rawio.spike2rawio
    with path.open("rb") as stream:
        header = son.read_as_dict(stream, son.headerDescription)
        if header["system_id"] < 6:
            header["dtime_base"] = 1e-6
        tick = float(header["us_per_time"]) * float(header["dtime_base"])
        found = [_channel(son, stream, path, header, number, tick) for number in range(header["channels"])]
    channels = [each for each in found if each]
    waveforms = [each for each in channels if each.is_waveform]
    sweeps = _sweeps(waveforms)
    limits.check_size(file, len(sweeps), limits.MAX_TRIALS, "sweeps")
    variables = [_waveform(each, sweeps, tick) for each in waveforms]
    variables += [
        variable for each in channels if not each.is_waveform for variable in _events(each, sweeps, tick)
    ]
    return Contents(file, told_apart(variables), "series")


def _read(stream: BinaryIO, offset: int, count: int, dtype: Any) -> NDArray[Any]:
    stream.seek(offset)
    return np.frombuffer(stream.read(count * np.dtype(dtype).itemsize), dtype, count)


def _channel(
    son: Any, stream: BinaryIO, path: Path, header: Any, number: int, tick: float
) -> _Channel | None:
    """Find the blocks of a channel, or return None if it is switched off or empty.

    `son` is neo's module for the format, and `tick` is in seconds.
    """
    stream.seek(_FILE_HEADER_BYTES + _CHANNEL_HEADER_BYTES * number)
    own = son.read_as_dict(stream, son.channelHeaderDesciption1)
    if not own["kind"]:
        return None
    if own["kind"] == _LEVEL:
        own |= son.read_as_dict(stream, [("starts_low", "u1")])
    else:
        own |= son.read_as_dict(stream, [("scale", "f4"), ("offset", "f4"), ("unit", "S6"), ("divide", "i2")])
    dtype = son.get_channel_dtype(own)
    size = path.stat().st_size
    in_bytes = son.DISKBLOCK if header["system_id"] == 9 else 1  # the unit of a block's place
    blocks = []
    place = int(own["firstblock"])
    for _ in range(int(own["blocks"]) % 2**16):  # the count has no sign
        block = _read(stream, place * in_bytes, 1, son.blockHeaderDesciption)[0]
        offset = place * in_bytes + _BLOCK_HEADER_BYTES
        count = int(block["items"]) % 2**16
        if offset + count * dtype.itemsize > size:
            raise EOFError("a block of data goes beyond the end")
        if count:
            blocks.append((offset, count, int(block["start_time"])))
        place = int(block["succ_block"])
    if len({offset for offset, *_ in blocks}) < len(blocks):
        raise ValueError("its blocks of data form a loop")
    if not blocks:
        return None
    interval = round(son.get_sample_interval(header, own) / tick)
    offsets, counts, starts = np.array(blocks).T
    return _Channel(path, own, dtype, interval, offsets, counts, starts)


def _sweeps(waveforms: Sequence[_Channel]) -> Integers:
    """Return the `[sweep, (start, stop)]` ticks of the stretches between the pauses that all waveforms share."""
    if not waveforms:
        return np.empty((0, 2), np.int64)
    starts = np.concatenate([each.starts for each in waveforms])
    stops = np.concatenate([each.starts + each.counts * each.interval for each in waveforms])
    order = np.argsort(starts)
    starts, stops = starts[order], np.maximum.accumulate(stops[order])
    follows_pause = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.r_[True, follows_pause]], stops[np.r_[follows_pause, True]]])


def _waveform(channel: _Channel, sweeps: Integers, tick: float) -> Variable:
    """Return a waveform with its clock. A pause of this channel alone is a jump in its times."""
    ends = np.r_[0, np.cumsum(channel.counts)][np.searchsorted(channel.starts, sweeps[1:, 0])]

    def load() -> Values:
        values = channel.items().astype(float)
        if channel.header["kind"] == _WHOLE_WAVE:
            gain = float(channel.header["scale"]) / _STEPS_IN_A_UNIT
            values = values * gain + float(channel.header["offset"])
        return np.split(values, ends)

    def times() -> Values:
        blocks = zip(channel.starts, channel.counts, strict=True)
        ticks = np.concatenate([start + channel.interval * np.arange(count) for start, count in blocks])
        return np.split(tick * ticks, ends)

    return clocked_channel(channel.title, load, times, int(channel.counts.sum()))


def _events(channel: _Channel, sweeps: Integers, tick: float) -> Iterator[Variable]:
    """Yield the variables of a channel that is no waveform: its sorted units, its level, or its markers."""
    items = channel.items()
    kind = channel.header["kind"]
    starts = tick * sweeps[:, 0]
    times = tick * items["tick"]
    if kind in _SORTED_SPIKES:
        codes = items["marker"] & 255
        for code in np.unique(codes):
            yield from labelled_events(f"{channel.title}/{code}", times[codes == code], None, starts)
    elif kind == _LEVEL:
        yield _level(channel, times, tick * sweeps)
        yield from labelled_events(f"{channel.title}/edges", times, None, starts)
    else:
        yield from labelled_events(channel.title, times, _texts(items, kind), starts)


def _texts(items: NDArray[Any], kind: int) -> list[str] | None:
    """Return what was typed for each marker, which for a key is its letter. None for other events."""
    if kind == _TEXT_MARKER:
        return [each.partition(b"\0")[0].decode("latin-1") for each in items["label"]]
    if kind == _MARKER:
        codes = (items["marker"] & 255).tolist()
        return [chr(code) if code < 128 and chr(code).isalnum() else f"{code:02X}" for code in codes]
    return None


def _level(channel: _Channel, edges: Floats, sweeps: Floats) -> Variable:
    """Return a signal that is 1 while a digital line is high. The file keeps its first state and its `edges`."""
    spans = sweeps if len(sweeps) else [(0.0, edges[-1])]
    times = [np.unique(np.r_[start, edges[(start < edges) & (edges < stop)], stop]) for start, stop in spans]
    is_high = not channel.header["starts_low"]
    levels = [(is_high + np.searchsorted(edges, each, side="right")) % 2 for each in times]
    level = clocked_channel(channel.title, partial(list, levels), partial(list, times), sum(map(len, times)))
    return replace(level, holds=True)
