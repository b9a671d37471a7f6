"""The binary files of instruments."""

import re
import struct

import numpy as np
import pyabf.abfWriter
import pyedflib
import pytest
from neo.rawio import axonrawio

import mlpws
from mlpws.io.readers import read_file
from mlpws.settings.sources import FileSource
from tests.instrument_files import (
    EVENTS,
    REAL_WAVE,
    TICKS,
    WAVEFORM,
    WAVEMARKS,
    axon_file,
    igor_wave,
    igor_wave_5,
    packed,
    sampled,
    sorted_spikes,
    spike2_file,
)

# Whole numbers, which every format stores exactly. There are 100 samples a second.
s, x = (np.random.default_rng(0).normal(size=(2, 1200)) * 1000).round()
x = x + s


def read(path, **keys):
    return read_file(FileSource(path=path, **keys))


def test_two_axon_files_make_a_recording(tmp_path):
    for name, values in (("s", s), ("x", x)):
        pyabf.abfWriter.writeABF1(np.tile(values, (1, 4)), str(tmp_path / f"{name}.abf"), 100)
    recording = mlpws.read(tmp_path / "x.abf", stimulus_path=tmp_path / "s.abf")
    # The writer rounds to 16 bits.
    np.testing.assert_allclose([recording.s[0, :1200, 0], recording.x[0, :1200, 0]], [s, x], atol=0.4)
    assert recording.dt == pytest.approx(0.01)


def test_two_igor_waves_make_a_recording(write, assert_segments, refused):
    recording = read(write(igor_wave(x), "x.ibw"), stimulus_path=write(igor_wave(s), "s.ibw"))
    assert_segments(recording, [s], [x])
    assert recording.dt == pytest.approx(0.01)
    with refused("damaged"):
        read(write(igor_wave(x)[:300], "x.ibw"))


def test_a_spike2_file_gives_its_waveforms(write, refused):
    blocks = (0, 500), (500, 1200)
    content = spike2_file(
        ("s", WAVEFORM, sampled(s, "<i2", *blocks)), ("x", REAL_WAVE, sampled(x, "<f4", *blocks))
    )
    recording = read(write(content, "a.smr"))
    (segment,) = recording.segments
    # The file keeps its scale in single precision.
    np.testing.assert_allclose([segment.s[:, 0], segment.x[:, 0]], [s, x], rtol=1e-6)
    assert recording.dt == pytest.approx(0.01)
    with refused("damaged"):
        read(write(content[:-900], "a.smr"))


@pytest.mark.parametrize("stretches", [[(0, 1200)], [(0, 500), (700, 1200)]], ids=["unbroken", "paused"])
def test_spike2s_sorted_spikes_and_events_are_cells(stretches, write, program):
    kept = np.concatenate([np.arange(*each) for each in stretches])
    fired, ticks = kept[10:-10:7], (TICKS * kept[3:-3:11] + 50).astype("<i4")
    units = np.where(np.arange(len(fired)) % 3, 1, 4)
    content = spike2_file(
        ("light", WAVEFORM, sampled(s, "<i2", *stretches)),
        ("nerve", WAVEMARKS, sorted_spikes(fired, units)),
        ("lick", EVENTS, [(ticks, ticks)]),
    )
    path = write(content, "a.smr")
    counts = np.stack(
        [np.isin(kept, each) for each in (fired[units == 1], fired[units == 4], ticks // TICKS)], 1
    )
    for response, columns in [("nerve/*", [0, 1]), ("nerve/4", [1]), ("lick", [2])]:
        recording = mlpws.read(path, name="spikes", response=response, dt=0.01)
        np.testing.assert_allclose(np.concatenate(list(recording.s))[:, 0], s[kept], rtol=1e-6)
        np.testing.assert_array_equal(np.concatenate(list(recording.x)), counts[:, columns])
    assert program.call_as_typed(["inspect", str(path)]) == 0
    assert f"{(units == 4).sum()} event times" in program.out
    assert not re.search(r"of \d+ cell", program.out)


def test_channels_that_share_a_title_can_be_told_apart(write, assert_segments, refused):
    path = write(
        spike2_file(*(("Vm", REAL_WAVE, sampled(each, "<f4", (0, 1200))) for each in (s, x))), "a.smr"
    )
    assert_segments(read(path, stimulus="Vm #1", response="Vm #2"), [s], [x])
    with refused("'Vm #1', 'Vm #2'"):
        read(path, stimulus="Vm", response="Vm")


def test_spike2s_newer_format_is_refused_by_name(write, refused):
    with refused("smrx", "export"):
        read(write(b"S64" + bytes(5000), "a.smrx"))


SWEEPS = x.reshape(3, 400)


@pytest.mark.parametrize(
    ("keys", "levels"),
    [
        ({}, [[-7, -100, -7], [-7, -50, -7], [-7, 0, -7]]),
        ({"SynchArraySection": []}, [[-7, -100, -7], [-7, -50, -7], [-7, 0, -7]]),
        ({"output": {"nInterEpisodeLevel": 1}}, [[-7, -100, -100], [-100, -50, -50], [-50, 0, 0]]),
    ],
    ids=["plain", "no table of starts", "last level kept"],
)
def test_an_axon_command_is_what_was_played(keys, levels, write, assert_segments, caplog):
    recording = read(write(axon_file(SWEEPS, **keys), "a.abf"), stimulus="Cmd 0", response="I")
    assert_segments(recording, np.repeat(levels, [6, 300, 94], axis=1), SWEEPS)
    assert not caplog.records  # about the unit


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"UserListSection": [struct.pack("<4hi52x", 0, 1, 61, 0, 1)]}, "user list"),
        ({"protocol": {"nAlternateDACOutputState": 1}}, "alternates"),
        ({"epoch": {"nEpochType": 2}}, "ramps"),
        ({"output": {"nWaveformSource": 2}}, "another file"),
    ],
)
def test_a_command_that_cannot_be_drawn_is_refused(keys, cause, write, refused, assert_segments, tmp_path):
    path = write(axon_file(SWEEPS, **keys), "a.abf")
    with refused(cause, "channel that recorded it", "'I'"):
        read(path, stimulus="Cmd 0", response="I")
    np.save(tmp_path / "waveform.npy", s[:400])
    assert_segments(
        read(path, stimulus_path=tmp_path / "waveform.npy", trials=[3, 2]), [s[:400]] * 2, SWEEPS[:0:-1]
    )


def test_axon_tags_are_events_on_the_sweeps_clock(write, assert_segments):
    tags = [packed(axonrawio.TagInfoDescription, lTagTime=each) for each in (80, 16_400)]
    recording = read(write(axon_file(SWEEPS, TagSection=tags), "a.abf"), stimulus="Tag", response="I")
    assert_segments(recording, [np.arange(400) == each for each in (10, -1, 50)], SWEEPS)


def test_sweeps_of_an_old_axon_file_are_not_joined(tmp_path):
    for name, values in (("s", s), ("x", x)):
        pyabf.abfWriter.writeABF1(np.tile(values, 4).reshape(3, -1), str(tmp_path / f"{name}.abf"), 100)
    recording = mlpws.read(tmp_path / "x.abf", stimulus_path=tmp_path / "s.abf")
    np.testing.assert_allclose(recording.x[..., 0], np.tile(x, 4).reshape(3, -1), atol=0.4)


@pytest.mark.parametrize(
    ("step", "unit", "keys", "dt", "codes"),
    [
        (0.1, b"msec", {}, 1e-4, []),
        (0.1, b"ms", {"time_unit": "ms"}, 1e-4, []),
        (50, b"\xb5s", {}, 5e-5, []),
        (2, b"Minutes", {}, 120, []),
        (1, b"", {}, None, []),
        (1, b"", {"dt": 1e-4}, 1e-4, []),
        (0.1, b"", {}, None, ["no_time_unit"]),
        (0.1, b"", {"time_unit": "ms"}, 1e-4, []),
    ],
)
def test_an_igor_waves_unit_is_read_and_never_guessed(step, unit, keys, dt, codes, write, assert_segments):
    played, recorded = (
        write(igor_wave_5(each, step, unit), f"{name}.ibw") for name, each in (("s", s), ("x", x))
    )
    assert_segments(recording := read(recorded, stimulus_path=played, **keys), [s], [x])
    assert (recording.dt, [each.code for each in recording.findings]) == (pytest.approx(dt), codes)


def write_bdf(path, texts=()):
    limits = {
        "physical_min": -(2**23),
        "physical_max": 2**23 - 1,
        "digital_min": -(2**23),
        "digital_max": 2**23 - 1,
    }
    with pyedflib.EdfWriter(str(path), 2, pyedflib.FILETYPE_BDFPLUS) as file:
        file.setSignalHeaders(
            pyedflib.highlevel.make_signal_headers(["s", "x"], sample_frequency=100, **limits)
        )
        file.writeSamples([s, 100 * x])
        for second, text in enumerate(texts):
            file.writeAnnotation(second + 0.5, [-1, 0, 0.2][second % 3], text)
    return path


def test_a_bdf_file_keeps_its_24_bits_and_its_annotations(tmp_path, assert_segments):
    path = write_bdf(tmp_path / "a.bdf", ["lick", "tone"] * 4)
    assert_segments(read(path, stimulus_path=path, stimulus="s"), [s], [100 * x])
    for response, onsets in [("Event", range(50, 800, 100)), ("tone", range(150, 800, 200))]:
        counts = mlpws.read(path, name="spikes", stimulus="s", response=response, dt=0.01).x
        assert list(np.flatnonzero(counts)) == list(onsets)


@pytest.mark.parametrize(
    ("old", "new", "cause"), [(b"BDF+C", b"BDF+D", "is BDF+D"), (b"uV ", b"\xb5V ", "header")]
)
def test_an_edf_file_that_pyedflib_declines_is_not_called_damaged(old, new, cause, tmp_path, write, refused):
    with refused(cause, "EDFbrowser"):
        read(write(write_bdf(tmp_path / "a.bdf").read_bytes().replace(old, new, 1), "b.bdf"))


@pytest.mark.parametrize("stretches", [[(0, 1200)], [(0, 500), (700, 1200)]], ids=["unbroken", "paused"])
def test_events_serve_as_the_stimulus(stretches, write):
    kept = np.concatenate([np.arange(*each) for each in stretches])
    fired = kept[2:-1:3]
    units = np.where(np.arange(len(fired)) % 3, 1, 4)
    content = spike2_file(
        ("force", WAVEFORM, sampled(x, "<i2", *stretches)), ("nerve", WAVEMARKS, sorted_spikes(fired, units))
    )
    path, counts = write(content, "a.smr"), np.isin(kept, fired[units == 4])
    beside_samples = mlpws.read(path, stimulus="nerve/4", response="force")
    np.testing.assert_array_equal(np.concatenate(list(beside_samples.s))[:, 0], counts)
    pair = mlpws.read(path, stimulus="nerve/4", response="nerve/1", dt=0.01)
    bins = [np.arange(start, fired[fired < stop].max() + 1) for start, stop in stretches]
    for found, unit in ((pair.s, 4), (pair.x, 1)):
        np.testing.assert_array_equal(
            np.concatenate(list(found))[:, 0], np.isin(np.concatenate(bins), fired[units == unit])
        )
