"""Cycles that keep their phase through a whole signal: seasons, hum, blocks, or the sines of a multisine.

Each shows as a line in the spectrum. A rhythm whose phase wanders makes a line too, but its timing is news. It is told
apart by what a sine of one phase leaves of its line, which is nothing only if each part foretells the distant ones.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.optimize

from mlpws.arrays import Flags, Floats, Integers, spread_indices
from mlpws.models.solvers.pieces import fit_pieces
from mlpws.policy import POLICY

_NEIGHBOURS = 61  # frequencies, whose median power is the background
_FREEDOM = 15  # that median scatters as the mean of so many independent powers would
_FEWEST_CYCLES = 4  # slower changes are left to the trend
_BAND = 4  # frequencies to each side of a line, in which a steady one leaves nothing
# What a steady line may leave there: so many times the background, and such a share of its own power.
_LEFT_BACKGROUND, _LEFT_SHARE = 4.0, 0.01
_MOST_LINES, _ROUNDS = 64, 3
_HARMONICS, _FEWEST_HARMONICS = range(2, 9), 3  # that have to be lines too, for a cycle to get a shape of its own
_ZOOMS, _MOST_ZOOMED = 7, 40_000


class _Spectrum(NamedTuple):
    power: Floats
    background: Floats


def find_cycles(values: Floats, is_known: Flags) -> Floats:
    """The sum of the steady cycles in a signal, of which only some steps may be known."""
    found, tried = np.zeros(len(values)), set[int]()
    for _ in range(_ROUNDS):
        spectrum = _spectrum(values - found, is_known)
        lines = [each for each in _lines(spectrum) if each not in tried]
        sines = _steady_sines(values - found, is_known, lines, spectrum)
        tried.update(set(lines) - set(sines))
        if not sines:
            break
        cycles = [frequency for frequency, _ in sines.values()]
        if (base := _fundamental(cycles, len(values))) is None:
            found += np.sum([sine for _, sine in sines.values()], axis=0)
        else:
            # Sharp edges would need hundreds of sines. Any other lines are found again in the next round.
            others = [sine for each, sine in sines.values() if not _is_harmonic(each, base, len(values), range(1, 65))]
            found += _waveform(values - found - np.sum(others, axis=0), is_known, base)
    return found


def _spectrum(values: Floats, is_known: Flags) -> _Spectrum:
    steps = np.arange(len(values))
    filled = values if is_known.all() else np.interp(steps, steps[is_known], values[is_known])
    power = np.abs(scipy.fft.rfft((filled - filled.mean()) * np.hanning(len(values)))) ** 2
    medians = scipy.ndimage.median_filter(power, _NEIGHBOURS, mode="mirror")
    # Where the power falls steeply from zero, only neighbours that lie evenly to both sides tell the background.
    for low in range(_FEWEST_CYCLES, min(_NEIGHBOURS // 2, len(power))):
        medians[low] = max(medians[low], np.median(power[1 : max(2 * low, 12)]))
    # Rounding makes lines of its own far below the mean power.
    return _Spectrum(power, medians / np.log(2) + 1e-9 * power.mean())


def _lines(spectrum: _Spectrum) -> list[int]:
    """The peaks that noise would not reach at any frequency, the strongest first."""
    power, background = spectrum
    height = _FREEDOM * ((len(power) / POLICY.significance) ** (1 / _FREEDOM) - 1)
    is_line = (power > height * background) & (power == scipy.ndimage.maximum_filter1d(power, 5))
    lines = np.flatnonzero(is_line[_FEWEST_CYCLES:]) + _FEWEST_CYCLES
    return list(lines[np.argsort(-power[lines])][:_MOST_LINES].tolist())


def _steady_sines(
    values: Floats, is_known: Flags, lines: list[int], spectrum: _Spectrum
) -> dict[int, tuple[float, Floats]]:
    """The frequency, in cycles a step, and the values of the sine of each line that one sine accounts for."""
    if not lines:
        return {}
    weights, sines = np.hanning(len(values)) * is_known, dict[int, tuple[float, Floats]]()
    rest = values - np.average(values, weights=weights)
    # Close lines disturb each other, so each is fitted again once all the others are out.
    for line in lines * min(len(lines), 2):
        rest = rest + sines[line][1] if line in sines else rest
        sines[line] = _sine(rest, weights, line)
        rest = rest - sines[line][1]
    left = _spectrum(rest, is_known).power

    def is_steady(line: int) -> bool:
        band = np.s_[max(line - _BAND, 2) : line + _BAND + 1]
        allowed = _LEFT_BACKGROUND * spectrum.background[band].sum() + _LEFT_SHARE * spectrum.power[band].sum()
        return bool(left[band].sum() < allowed)

    return {line: sines[line] for line in lines if is_steady(line)}


def _sine(values: Floats, weights: Floats, line: int) -> tuple[float, Floats]:
    """The best frequency within one bin of a line, and the sine of that frequency by weighted least squares."""
    count, steps = len(values), np.arange(len(values))
    # With the line's own frequency taken out, what remains is slow, and a few sums stand for all the steps.
    firsts = spread_indices(count, 256)
    slow = np.add.reduceat(values * weights * np.exp(-2j * np.pi * line / count * steps), firsts)
    middles = (firsts + np.r_[firsts[1:], count] - 1) / (2 * count)
    offset = scipy.optimize.minimize_scalar(
        lambda bins: -abs(slow @ np.exp(-2j * np.pi * bins * middles)), bounds=(-1, 1)
    ).x
    frequency = float(line + offset) / count
    waves = np.array([np.cos(angles := 2 * np.pi * frequency * steps), np.sin(angles)])
    weighted = waves * weights
    return frequency, np.linalg.lstsq(weighted @ waves.T, weighted @ values, rcond=1e-6)[0] @ waves


def _is_harmonic(frequency: float, base: float, count: int, multiples: range) -> bool:
    """Whether it lies within half a bin of a multiple of the base, which sampling folds back at half a cycle."""
    harmonics = base * np.array(multiples)
    return bool((np.abs(np.abs(harmonics - harmonics.round()) - frequency) * count < 0.5).any())


def _fundamental(frequencies: list[float], count: int) -> float | None:
    """The lowest frequency that has several harmonics among the others, the strongest of which comes first."""
    for base in sorted(frequencies):
        harmonics = sum(_is_harmonic(each, base, count, _HARMONICS) for each in frequencies)
        if harmonics >= _FEWEST_HARMONICS and _is_harmonic(frequencies[0], base, count, range(1, 65)):
            return base
    return None


def _waveform(values: Floats, is_known: Flags, frequency: float) -> Floats:
    """A cycle of any shape. Its frequency is narrowed down until every step falls on the right side of each edge."""
    steps, known = np.arange(len(values)) - len(values) // 2, np.flatnonzero(is_known)
    some = np.random.default_rng(0).permutation(known)[:_MOST_ZOOMED]

    def fitted(frequency: float, rows: Integers, at: Integers) -> Floats:
        return fit_pieces(frequency * steps[rows] % 1, values[rows])(frequency * steps[at] % 1)

    for zoom in range(_ZOOMS):
        tried = frequency + np.array([0, -1, 1, -2, 2]) * 0.04 / 3**zoom / len(values)
        frequency = min(tried, key=lambda each: np.square(values[some] - fitted(each, some, some)).sum())
    shape = fitted(frequency, known, np.arange(len(values)))
    return np.asarray(shape - shape.mean())
