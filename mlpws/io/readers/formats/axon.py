"""Axon's ABF files. neo reads the samples and the header; the commands are drawn here, from the table of epochs."""

import struct
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.channels import (
    Sweep,
    even_channel,
    labelled_events,
    neo_sweep,
    quiet_neo,
    told_apart,
)
from mlpws.io.readers.wording import listed, quoted

# Modes of acquisition.
_GAP_FREE = 3
_OSCILLOSCOPE = 4
_EPISODIC = 5
# Kinds of epoch, which is a part of a command's waveform.
_OFF = 0
_STEP = 1
_FROM_EPOCHS = 1  # the source of a waveform
_BLOCK_BYTES = 512
_TAG = struct.Struct("<i56s4x")  # its time and its comment, in version 1
_TWO_INTERVALS = struct.Struct("<122x2f")  # between samples, in the header of version 1
_EXPORT = "have Clampfit export it as ATF"


def open_axon(path: Path, file: str) -> Contents:
    """Open an ABF file, with a variable for each recorded channel, each command and its tags."""
    neo = quiet_neo(file, "an Axon file")
    header = neo.rawio.axonrawio.parse_axon_soup(str(path))
    protocol = header.get("protocol", header)  # version 1 has a single header
    if protocol["nOperationMode"] == _OSCILLOSCOPE:
        raise MlpwsError(f"{file} was recorded in oscilloscope mode, which neo does not read; {_EXPORT}.")
    if _has_two_rates(path, header):
        raise MlpwsError(f"{file} changes its sampling rate within each sweep; resample it in Clampfit.")
    segments = neo.io.AxonIO(str(path)).read_block(lazy=True, signal_group_mode="split-all").segments
    channels = list(zip(*(each.analogsignals for each in segments), strict=True))
    sweeps = list(map(neo_sweep, channels[0]))
    tick = 1e-6 * protocol["fSynchTimeUnit"]
    if not tick:  # time is then counted in the samples of all channels, and neo counts those of one
        tick = sweeps[0].step / len(channels)
        sweeps = [each._replace(start=each.start / len(channels)) for each in sweeps]
    stored = header["sections"]["DataSection"]["llNumEntries"] if "sections" in header else None
    samples = sum(each.samples for each in sweeps)
    is_gap_free = protocol["nOperationMode"] == _GAP_FREE
    if not is_gap_free and samples != (stored or header["lActualAcqLength"]) // len(channels):
        raise MlpwsError(f"The sweeps that neo finds in {file} do not add up to its samples; {_EXPORT}.")
    # Without a table of their starts, neo joins the sweeps.
    joined = 1 if is_gap_free or len(sweeps) > 1 else max(int(header["lActualEpisodes"]), 1)
    limits.check_size(file, len(sweeps) * joined, limits.MAX_TRIALS, "sweeps")
    if samples % joined:
        raise MlpwsError(f"{file} does not say where its {joined} sweeps begin; {_EXPORT}.")
    if joined > 1:
        start, step, _ = sweeps[0]
        length = samples // joined
        period = max(protocol.get("fEpisodeStartToStart", 0), length * step)
        sweeps = [Sweep(start + number * period, step, length) for number in range(joined)]

    def load(signals: Sequence[Any]) -> Values:
        return [part for each in signals for part in np.split(np.asarray(each.load(), float), joined)]

    recorded = told_apart([even_channel(str(each[0].name), partial(load, each), sweeps) for each in channels])
    commands = _commands(header, sweeps, [each.name for each in recorded], file)
    variables = told_apart([*recorded, *commands, *_tags(path, header, tick, sweeps)])
    return Contents(file, variables, "series", {"response": variables[0].name} if len(recorded) == 1 else {})


def _commands(header: Any, sweeps: Sequence[Sweep], recorded: Sequence[str], file: str) -> Iterator[Variable]:
    """Yield the waveforms that the protocol told the amplifier to play."""
    if header["fFileVersionNumber"] < 2 or header["protocol"]["nOperationMode"] != _EPISODIC:
        return

    def load(name: str, output: Any, epochs: Sequence[Any]) -> Values:
        obstacles = {
            "comes from another file": output["nWaveformSource"] != _FROM_EPOCHS,
            "follows a user list": header["sections"]["UserListSection"]["llNumEntries"],
            "alternates between outputs": header["protocol"]["nAlternateDACOutputState"],
            "has ramps or trains": any(each["nEpochType"] != _STEP for each in epochs),
        }
        if cause := next((cause for cause, applies in obstacles.items() if applies), None):
            raise MlpwsError(
                f"The command {quoted(name)} in {file} {cause}, so it cannot be drawn from the table of steps; "
                f"take the channel that recorded it, among {listed(recorded)}, or give its waveform as a file."
            )
        return _steps(output, epochs, sweeps)

    for index, output in enumerate(header["listDACInfo"]):
        table = header["dictEpochInfoPerDAC"].get(index, {})
        epochs = [table[number] for number in sorted(table) if table[number]["nEpochType"] != _OFF]
        source = output["nWaveformSource"]
        if output["nWaveformEnable"] and source and (epochs or source != _FROM_EPOCHS):
            name = output["DACChNames"].decode("latin-1")
            yield even_channel(name, partial(load, name, output, epochs), sweeps)


def _steps(output: Any, epochs: Sequence[Any], sweeps: Sequence[Sweep]) -> Values:
    """Return the waveform of an output in each sweep, where all its epochs are steps."""
    waveforms = []
    level = float(output["fDACHoldingLevel"])
    for number, sweep in enumerate(sweeps):
        waveform = np.full(sweep.samples, level)
        onset = sweep.samples // 64  # Clampex begins a sweep with this pause
        for epoch in epochs:
            level = epoch["fEpochInitLevel"] + number * epoch["fEpochLevelInc"]
            waveform[onset:] = level
            onset += max(epoch["lEpochInitDuration"] + number * epoch["lEpochDurationInc"], 0)
        if not output["nInterEpisodeLevel"]:  # which keeps the last level until the epochs of the next sweep
            level = output["fDACHoldingLevel"]
        waveform[onset:] = level
        waveforms.append(waveform)
    return waveforms


def _tags(path: Path, header: Any, tick: float, sweeps: Sequence[Sweep]) -> list[Variable]:
    """Return the tags as events. `tick` is the seconds in which they count time, which neo does not apply to them."""
    tags = [(each["lTagTime"], each["sComment"]) for each in header["listTag"]]
    if header["fFileVersionNumber"] < 2:  # neo takes the number of their block for that of a byte
        with path.open("rb") as stream:
            stream.seek(_BLOCK_BYTES * header["lTagSectionPtr"])
            tags = [_TAG.unpack(stream.read(_TAG.size)) for _ in tags]
    times = tick * np.array([time for time, _ in tags], float)
    comments = [comment.partition(b"\0")[0].decode("latin-1") for _, comment in tags]
    return labelled_events("Tag", times, comments, np.array([each.start for each in sweeps]))


def _has_two_rates(path: Path, header: Any) -> bool:
    """Say whether a file of version 1 changes its rate within each sweep, which neo overlooks."""
    if header["fFileVersionNumber"] >= 2 or header["nOperationMode"] != _EPISODIC:
        return False
    with path.open("rb") as stream:
        first, second = _TWO_INTERVALS.unpack(stream.read(_TWO_INTERVALS.size))
    return second not in (0, first)
