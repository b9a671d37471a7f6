"""The binary files of instruments. No library writes Igor's or Spike2's, so those are packed here."""

import struct

import numpy as np
import pyabf.abfWriter
import pytest

import mlpws
from mlpws.io.readers import read_file
from mlpws.settings.sources import FileSource

# Whole numbers, which every format stores exactly. There are 100 samples a second.
s, x = (np.random.default_rng(0).normal(size=(2, 1200)) * 1000).round()
x = x + s
WAVEFORM, EVENTS, WAVEMARKS, REAL_WAVE = 1, 3, 6, 9
TICKS = 100  # of a Spike2 file's clock, in each sample


def read(path, **keys):
    return read_file(FileSource(path=path, **keys))


def assert_same_rate(recording, repeats=1, rel=1e-6):
    options = {"model": "glm", "cross_fit": False}
    expected = mlpws.estimate(np.tile(s, repeats), np.tile(x, repeats), 0.01, **options).rate_bits
    assert mlpws.estimate(recording, **options).rate_bits == pytest.approx(expected, rel=rel)


def test_two_axon_files_make_a_recording(tmp_path):
    for name, values in (("s", s), ("x", x)):
        pyabf.abfWriter.writeABF1(np.tile(values, (1, 4)), str(tmp_path / f"{name}.abf"), 100)
    recording = mlpws.read(tmp_path / "x.abf", stimulus_path=tmp_path / "s.abf")
    # The writer rounds to 16 bits.
    np.testing.assert_allclose([recording.s[0, :1200, 0], recording.x[0, :1200, 0]], [s, x], atol=0.4)
    assert_same_rate(recording, 4, rel=1e-3)


def igor_wave(values):
    """In version 2 of the format: a header for the file, one for the wave, the values, and 16 spare bytes."""
    wave = bytearray(110)
    struct.pack_into("<h4x4s", wave, 0, 2, b"wave")
    struct.pack_into("<4slhdd", wave, 38, b"ms", len(values), 0, 10.0, 0.0)
    body = bytes(wave) + values.astype("<f4").tobytes() + bytes(16)
    return struct.pack("<hlllh", 2, len(body), 0, 0, 0) + body


def test_two_igor_waves_make_a_recording(write, assert_segments, refused, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recording = read(write(igor_wave(x), "x.ibw"), stimulus_path=write(igor_wave(s), "s.ibw"))
    assert_segments(recording, [s], [x])
    assert_same_rate(mlpws.read("x.ibw", stimulus_path="s.ibw"))
    with refused("damaged"):
        read(write(igor_wave(x)[:300], "x.ibw"))


def spike2_file(*channels):
    """Version 6: a header, one for each channel, and a chain of blocks for each. A tick is 0.1 ms.

    A channel is its title, its kind, and for each block the ticks of its items and the items.
    """
    head = bytearray(512 + 140 * len(channels))
    struct.pack_into("<h10s8xhh6xh12xd", head, 0, 6, b"(C) CED 87", 100, 1, len(channels), 1e-6)
    body = b""
    for number, (title, kind, blocks) in enumerate(channels):
        at = 512 + 140 * number
        struct.pack_into("<i4xhh", head, at + 6, len(head) + len(body), len(blocks), 4 * (kind == WAVEMARKS))
        struct.pack_into("<i2x10p4xBxff6p", head, at + 102, TICKS, title.encode(), kind, 6553.6, 0, b"mV")
        for ticks, items in blocks:
            following = len(head) + len(body) + 20 + items.nbytes
            body += struct.pack("<iiiihh", -1, following, ticks[0], ticks[-1], number + 1, len(items))
            body += items.tobytes()
    return bytes(head) + body


def sampled(values, dtype, *stretches):
    return [(TICKS * np.arange(*each), values[slice(*each)].astype(dtype)) for each in stretches]


def sorted_spikes(samples, units):
    items = np.zeros(len(samples), "<i4,<i4,2<i2")
    items["f0"], items["f1"] = TICKS * samples + 5, units
    return [(items["f0"], items)]


def test_a_spike2_file_gives_its_waveforms(write, assert_segments, refused):
    blocks = (0, 500), (500, 1200)
    content = spike2_file(
        ("s", WAVEFORM, sampled(s, "<i2", *blocks)), ("x", REAL_WAVE, sampled(x, "<f4", *blocks))
    )
    assert_same_rate(mlpws.read(write(content, "a.smr")))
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
    assert "cell(s)" not in program.out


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
