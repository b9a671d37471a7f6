"""A hum: a sine of one frequency and phase, added to a signal throughout, as the mains do.

It is not random, so it conveys nothing. But within a window its phase is uncertain, and two signals that both hold it
would seem to inform on each other. In the response alone it only costs the channel a long history.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.optimize

from mlpws.arrays import Floats
from mlpws.findings import Finding
from mlpws.policy import POLICY
from mlpws.recording import Segment

_NEIGHBOURS = 101  # frequencies, whose median power is the background
_HEIGHT = 40.0  # of a line over that background; noise gets there at one frequency in 1e12
_MOST_LINES = 4  # more are the comb of a stimulus that repeats
_LONGEST = 2**21  # steps, over which hardly any hum keeps its phase


def without_hum(
    segments: Sequence[Segment], is_law_fitted: bool
) -> tuple[Sequence[Segment], tuple[Finding, ...]]:
    """A stimulus with a rhythm of its own gives the response lines that are no hum, and then both stay."""
    cleaned, cycles = [], set[float]()
    for segment in segments:
        if not 10 * _NEIGHBOURS <= len(segment) <= _LONGEST or segment.frames is not None:
            return segments, ()
        s, x, found = segment.s, segment.x, set[float]()
        for signal, is_stimulus in ((s, True), (x, False)):
            for column, values in enumerate(signal.T):
                lines = _lines(values)
                rest = _without(values, lines) if lines else None
                if lines and is_stimulus and (rest is None or not is_law_fitted):
                    return segments, ()
                if rest is not None:
                    s, x = (_with(s, column, rest[0]), x) if is_stimulus else (s, _with(x, column, rest[0]))
                    found.update(rest[1])
        cleaned.append(replace(segment, s=s, x=x))
        cycles.update(float(f"{each:.3g}") for each in found)
    cause = f"A steady hum at {', '.join(map(str, sorted(cycles)))} cycles a step conveys nothing, and was subtracted"
    return (
        (cleaned, (Finding("hum", cause, numbers={"lines": len(cycles)}, is_note=True),))
        if cycles
        else (segments, ())
    )


def _with(signal: Floats, column: int, values: Floats) -> Floats:
    signal = signal.copy()
    signal[:, column] = values
    return signal


def _lines(values: Floats) -> list[float]:
    """Their frequencies, in cycles a step."""
    power = np.abs(scipy.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    blocks = power[: len(power) // _NEIGHBOURS * _NEIGHBOURS].reshape(-1, _NEIGHBOURS)
    # The highest of three blocks, since a spectrum may fall steeply. Rounding makes lines far below the mean power.
    background = scipy.ndimage.maximum_filter1d(np.median(blocks, axis=1), 3) + 1e-6 * power.mean()
    is_line = power[: blocks.size] > _HEIGHT * background.repeat(_NEIGHBOURS)
    is_line &= (power == scipy.ndimage.maximum_filter1d(power, 9))[: blocks.size]
    is_line[: _NEIGHBOURS // 2] = False  # where a drift lies
    return list(np.flatnonzero(is_line) / len(values))


def _without(values: Floats, lines: list[float]) -> tuple[Floats, list[float]] | None:
    """None unless the signal is continuous, and a few sines account for its lines but not for nearly all of it."""
    if len(lines) > _MOST_LINES or np.unique(values, return_counts=True)[1].max() > POLICY.material * len(
        values
    ):
        return None
    rest, time, taper, found = (
        values,
        np.arange(len(values)),
        np.sqrt(np.hanning(len(values))),
        [],
    )
    for line in lines:
        tapered = (rest - rest.mean()) * taper / taper.sum()

        def amplitude(bins: float, tapered: Floats = tapered, line: float = line) -> complex:
            return complex(2 * tapered @ np.exp(-2j * np.pi * (line + bins / len(time)) * time))

        bins = scipy.optimize.minimize_scalar(lambda each: -abs(amplitude(each)), bounds=(-1, 1)).x
        found.append(line + bins / len(time))
        rest = rest - (amplitude(bins) * np.exp(2j * np.pi * found[-1] * time)).real
    return None if _lines(rest) or rest.var() < 2 * POLICY.material * values.var() else (rest, found)
