"""Cycles that keep their phase through a whole signal: seasons, hum, blocks, or the sines of a multisine.

Each shows as a line in the spectrum. A rhythm whose phase wanders makes a line too, but its timing is news. It is told
apart by what a sine of one phase leaves of its line, which is nothing only if each part foretells the distant ones.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.optimize
from numpy.typing import NDArray

from mlpws.core.arrays import Flags, Floats, spread_indices
from mlpws.core.policy import POLICY
from mlpws.models.solvers.regression import Moments, lagged
from mlpws.problems.series.planning.clock.waveforms import (
    SMOOTH_HARMONICS,
    edge_sigmas,
    fit_waveform,
    sharpest_frequency,
)
from mlpws.problems.series.planning.detectors import CLOCK_CYCLES, CLOCK_WAVEFORMS

_NEIGHBOURS = 61  # frequencies, whose median power is the background
_FREEDOM = 15  # that median scatters as the mean of so many independent powers would
_FEWEST_CYCLES = 4  # slower changes are left to the trend
_BAND = 4  # frequencies to each side of a line, in which a steady one leaves nothing
# What a steady line may leave there: so many times the background, and such a share of its own power.
_LEFT_BACKGROUND = 4.0
_LEFT_SHARE = 0.01
_TAPERED = 0.05  # the share of a signal, at each end, over which its weight in the fit of a sine fades
_MOST_LINES = 64  # that are fitted in one round
_ROUNDS = 3  # each of which looks for lines in what the earlier ones left
_LAGS = 16  # of the signal's own past, with which cycles have to compete
_BLUR = 0.01  # standard deviations of white noise, without which that past would foretell a pure sine exactly
_SHARP_SIGMAS = 6.0  # which the best of all places and frequencies does not reach by chance


class _Spectrum(NamedTuple):
    power: Floats
    background: Floats


def find_cycles(values: Floats, is_known: Flags) -> Floats:
    """Return the sum of the steady cycles in a signal, of which only some steps may be known."""
    if CLOCK_CYCLES.is_on:
        return _steady_cycles(values, is_known)
    return np.zeros(len(values))


def _steady_cycles(values: Floats, is_known: Flags) -> Floats:
    found = np.zeros(len(values))
    tried: set[int] = set()  # the lines that were not steady
    for _ in range(_ROUNDS):
        spectrum = _spectrum(values - found, is_known)
        lines = [each for each in _lines(spectrum) if each not in tried]
        sines = _steady_sines(values - found, is_known, lines, spectrum)
        tried.update(set(lines) - set(sines))
        if not sines:
            break
        more = found + _shaped(values - found, is_known, list(sines.values()))
        # A few out of thousands of lines leave the signal as hard to foresee as it was. Each has to pay for its
        # frequency and its phase.
        before, after = (
            _surprise((values - each) / values[is_known].std(), is_known) for each in (found, more)
        )
        if before - after < len(sines) * np.log(len(values)):
            break
        CLOCK_CYCLES.note_use()
        found = more
    return found


def _surprise(values: Floats, is_known: Flags) -> float:
    """Return the nats that it takes to encode a signal by a linear prediction from its past, up to a constant."""
    filled = _filled(values, is_known)
    moments = Moments.of(lagged((filled - filled.mean())[None, :, None], _LAGS + 1))
    blurred = replace(moments, products=moments.products + _BLUR**2 * np.eye(_LAGS + 1))
    return float(is_known.sum() * blurred.regression(1).log_noise / 2)


def _filled(values: Floats, is_known: Flags) -> Floats:
    """Return the signal with straight lines across its gaps."""
    steps = np.arange(len(values))
    return values if is_known.all() else np.interp(steps, steps[is_known], values[is_known])


def _shaped(values: Floats, is_known: Flags, sines: list[tuple[float, Floats]]) -> Floats:
    """Return the sum of these sines, or else a cycle with sharp edges in place of the strongest and its harmonics."""
    smooth: Floats = np.sum([sine for _, sine in sines], axis=0)
    if not CLOCK_WAVEFORMS.is_on:
        return smooth
    count = len(values)
    strongest = sines[0][0]
    base = min(each for each, _ in sines if _is_harmonic(strongest, each, count))
    frequency = sharpest_frequency(values, is_known, base)
    if edge_sigmas(values, is_known, frequency) < _SHARP_SIGMAS:
        return smooth

    def nats(rest: Floats, parameters: int) -> float:
        """Return what it takes to encode the rest of the signal, and a cycle of so many parameters."""
        return _surprise(rest / values[is_known].std(), is_known) + parameters * float(np.log(count)) / 2

    shape, corners = fit_waveform(values, is_known, frequency)
    # The lines that it does not hold are found again in the next round, once the edges no longer disturb them.
    others = [sine for _, sine in sines if sine @ shape < sine @ sine / 2]
    as_shape = nats(values - shape - np.sum(others, axis=0), 2 * (corners + len(others)))
    if as_shape >= nats(values - smooth, 2 * len(sines)):
        return smooth
    CLOCK_WAVEFORMS.note_use()
    return shape


def _spectrum(values: Floats, is_known: Flags) -> _Spectrum:
    """Return the power at each frequency, and the mean power that the noise around it would give."""
    filled = _filled(values, is_known)
    power = np.abs(scipy.fft.rfft((filled - filled.mean()) * np.hanning(len(values)))) ** 2
    medians = scipy.ndimage.median_filter(power, _NEIGHBOURS, mode="mirror")
    # Where the power falls steeply from zero, only neighbours that lie evenly to both sides tell the background.
    for low in range(_FEWEST_CYCLES, min(_NEIGHBOURS // 2, len(power))):
        medians[low] = max(medians[low], np.median(power[1 : max(2 * low, 12)]))
    # Rounding makes lines of its own far below the mean power.
    return _Spectrum(power, medians / np.log(2) + 1e-9 * power.mean())


def _lines(spectrum: _Spectrum) -> list[int]:
    """Return the bins of the peaks that noise would not reach at any frequency, the strongest first."""
    power, background = spectrum
    is_peak = power == scipy.ndimage.maximum_filter1d(power, 5)
    is_line = is_peak & (power > _least_height(len(power)) * background)
    lines = np.flatnonzero(is_line[_FEWEST_CYCLES:]) + _FEWEST_CYCLES
    return list(lines[np.argsort(-power[lines])][:_MOST_LINES].tolist())


def _least_height(frequencies: int) -> float:
    """Return how many times its background a line has to be, for noise to reach that at none of so many frequencies."""
    return float(_FREEDOM * ((frequencies / POLICY.significance) ** (1 / _FREEDOM) - 1))


def _steady_sines(
    values: Floats, is_known: Flags, lines: list[int], spectrum: _Spectrum
) -> dict[int, tuple[float, Floats]]:
    """Return for each line that one sine accounts for that sine's frequency, in cycles a step, and its values."""
    if not lines:
        return {}
    # Only the ends are tapered. Weighing the middle most would leave the frequency, and so both ends, less certain.
    # This is Tukey's window, written out because `scipy.signal` takes half a second to import.
    from_end = np.minimum(np.arange(len(values)), np.arange(len(values))[::-1]) / len(values)
    weights = np.sin(np.pi / 2 * np.minimum(from_end / _TAPERED, 1)) ** 2 * is_known
    sines: dict[int, tuple[float, Floats]] = {}
    rest = values - np.average(values, weights=weights)
    # Close lines disturb each other, so each is fitted again once all the others are out.
    passes = 1 if len(lines) == 1 else 2
    for _ in range(passes):
        for line in lines:
            if line in sines:
                rest = rest + sines[line][1]
            sines[line] = _sine(rest, weights, line)
            rest = rest - sines[line][1]
    left = _spectrum(rest, is_known).power

    def is_steady(line: int) -> bool:
        band = np.s_[max(line - _BAND, 2) : line + _BAND + 1]
        allowed = (
            _LEFT_BACKGROUND * spectrum.background[band].sum() + _LEFT_SHARE * spectrum.power[band].sum()
        )
        # The top of a narrow hump stands far above the median of a wide band, but not above its nearest neighbours.
        stands_alone = spectrum.power[line] > _least_height(len(left)) * left[band].mean()
        return bool(stands_alone and left[band].sum() < allowed)

    return {line: sines[line] for line in lines if is_steady(line)}


def _sine(values: Floats, weights: Floats, line: int) -> tuple[float, Floats]:
    """Return the best frequency within one bin of a line, and the sine of that frequency by weighted least squares."""
    count = len(values)
    # With the line's own frequency taken out, what remains is slow, and a few sums stand for all the steps.
    firsts = spread_indices(count, 256)
    slow = np.add.reduceat(values * weights * _turning(-line / count, count), firsts)
    middles = (firsts + np.r_[firsts[1:], count] - 1) / (2 * count)
    offset = scipy.optimize.minimize_scalar(
        lambda bins: -abs(slow @ np.exp(-2j * np.pi * bins * middles)), bounds=(-1, 1)
    ).x
    frequency = min(float(line + offset), count - float(line + offset)) / count
    turning = _turning(frequency, count)
    waves = np.array([turning.real, turning.imag])
    weighted = waves * weights
    return frequency, np.linalg.lstsq(weighted @ waves.T, weighted @ values, rcond=1e-6)[0] @ waves


def _turning(frequency: float, count: int) -> NDArray[np.complex128]:
    """Return exp(2 pi i frequency t) for so many steps t, as products of a few such values, which is far quicker."""
    size = math.isqrt(count) + 1
    angles = 2j * np.pi * frequency * np.arange(size)
    return np.outer(np.exp(size * angles), np.exp(angles)).ravel()[:count]


def _is_harmonic(frequency: float, base: float, count: int) -> bool:
    """Whether a frequency lies within half a bin of a low multiple of `base`, folded back as sampling does."""
    harmonics = base * np.arange(1, SMOOTH_HARMONICS + 1)
    return bool((np.abs(np.abs(harmonics - harmonics.round()) - frequency) * count < 0.5).any())
