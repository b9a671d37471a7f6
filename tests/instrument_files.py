"""Files of Spike2, Axon and Igor, packed by hand since no library writes them."""

import struct

import numpy as np
from neo.rawio import axonrawio

WAVEFORM, EVENTS, LEVEL, MARKERS, WAVEMARKS, TEXT_MARKERS, REAL_WAVE = 1, 3, 4, 5, 6, 8, 9
TICKS = 100  # of a Spike2 file's clock, in each sample


def spike2_file(*channels):
    """Version 6: a header, one for each channel, and a chain of blocks for each. A tick is 0.1 ms.

    A channel is its title, its kind, and for each block the ticks of its items and the items.
    """
    head = bytearray(512 + 140 * len(channels))
    struct.pack_into("<h10s8xhh6xh12xd", head, 0, 6, b"(C) CED 87", 100, 1, len(channels), 1e-6)
    body = b""
    for number, (title, kind, blocks) in enumerate(channels):
        at, extra = 512 + 140 * number, 4 if kind in (WAVEMARKS, TEXT_MARKERS) else 0
        struct.pack_into("<i4xhh", head, at + 6, len(head) + len(body), len(blocks), extra)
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


def packed(fields, **values):
    return b"".join(
        struct.pack(f"<{form}", values[key]) if key in values else bytes(struct.calcsize(f"<{form}"))
        for key, form in fields
    )


def axon_file(recorded, *, protocol=(), output=(), epoch=(), **sections):
    """Version 2, at 10 kHz, with a sweep each 0.1 s. Its one epoch lasts 300 samples, from -100 in steps of 50."""
    texts = b"\0\0Clampex\0a.pro\0I\0furlongs\0Cmd 0\0pA\0"
    protocol = {"nOperationMode": 5, "fADCSequenceInterval": 100, "fSynchTimeUnit": 12.5, **dict(protocol)}
    output = {
        "lDACChannelNameIndex": 5,
        "nWaveformEnable": 1,
        "nWaveformSource": 1,
        "fDACHoldingLevel": -7,
        **dict(output),
    }
    epoch = {
        "nEpochType": 1,
        "fEpochInitLevel": -100,
        "fEpochLevelInc": 50,
        "lEpochInitDuration": 300,
        **dict(epoch),
    }
    sections = {
        "ProtocolSection": [packed(axonrawio.protocolInfoDescription, **protocol)],
        "ADCSection": [packed(axonrawio.ADCInfoDescription, lADCChannelNameIndex=3, lADCUnitsIndex=4)],
        "DACSection": [packed(axonrawio.DACInfoDescription, **output)],
        "EpochPerDACSection": [packed(axonrawio.EpochInfoPerDACDescription, **epoch)],
        "StringsSection": [texts],
        "SynchArraySection": [struct.pack("<ii", 8000 * k, len(each)) for k, each in enumerate(recorded)],
        "DataSection": [each.tobytes() for each in recorded.astype("<f4").ravel()],
    } | sections
    head, body = bytearray(512), b""
    struct.pack_into("<4s3xB4xII10xH", head, 0, b"ABF2", 2, len(recorded), 20240105, 1)
    for name, items in sections.items():
        if items:
            place = 76 + 16 * axonrawio.sectionNames.index(name)
            struct.pack_into("<IIq", head, place, 1 + len(body) // 512, len(items[0]), len(items))
            body += b"".join(items)
            body += bytes(-len(body) % 512)
    return bytes(head) + body


def igor_wave(values):
    """In version 2 of the format: a header for the file, one for the wave, the values, and 16 spare bytes."""
    wave = bytearray(110)
    struct.pack_into("<h4x4s", wave, 0, 2, b"wave")
    struct.pack_into("<4slhdd", wave, 38, b"ms", len(values), 0, 10.0, 0.0)
    body = bytes(wave) + values.astype("<f4").tobytes() + bytes(16)
    return struct.pack("<hlllh", 2, len(body), 0, 0, 0) + body


def igor_wave_5(values, step, unit, start=0, labels=()):
    """`labels` are those of a matrix's columns."""
    short, extended = (unit, b"") if len(unit) < 4 else (b"", unit)
    names = b"".join(each.ljust(32, b"\0") for each in (b"", *labels)) if labels else b""
    wave = bytearray(320)
    struct.pack_into("<lh10x4s", wave, 12, values.size, 2, b"wave")
    struct.pack_into("<ll8xd24xd28x4s", wave, 68, len(values), len(labels), step, start, short)
    body = bytes(wave) + values.astype("<f4").tobytes("F")
    return (
        struct.pack("<hhl12xl16xl20x", 5, 0, len(body), len(extended), len(names)) + body + extended + names
    )
