"""The clock of a signal: what in it is a fixed function of time, and so would link it to all that follow the same.

A trend or a cycle runs through the recording. A *wave* is the same in every trial, such as an evoked response.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from mlpws.core.arrays import Flags, Floats, Integers, spread_indices, standardised
from mlpws.problems.connectivity.preparing.timeline import Timeline
from mlpws.problems.series.planning.clock.cycles import find_cycles
from mlpws.problems.series.planning.clock.trends import FEWEST_TRIALS, find_trend, has_wave, mean_wave

_MOST_BLOCKS = 250_000  # of steps, in whose means a longer recording is searched
_SHORTEST = 200  # blocks, in which a clock can be told from noise
_MOST_SEPARATE_TRIALS = 10  # each with a clock of its own; more trials are searched end to end
_MOST_TESTED = 16  # signals, among which a wave is looked for
_WAVE_WIDTHS = 4, 16, 64  # steps over which a noisy wave is averaged


@dataclass(frozen=True)
class Clock:
    """The trend and the cycles of one signal."""

    course: Floats  # [block]
    block: int  # steps

    def at(self, samples: Integers) -> Floats:
        return self.course[samples // self.block]

    def bends_at(self, samples: Integers) -> Floats:
        """Return `[column, sample]` functions of the clock, of which any smooth one is nearly a sum."""
        course = standardised(self.at(samples))
        knots = np.quantile(course[spread_indices(len(course), 2000)], [0.2, 0.4, 0.6, 0.8])
        return np.vstack([course, np.abs(course - knots[:, None])])


def find_clock(values: Floats, timeline: Timeline) -> Clock | None:
    """Return the clock of `[sample]` values, or None if they have none."""
    block = -(-len(values) // _MOST_BLOCKS)
    firsts = np.arange(0, len(values), block)
    counts = np.add.reduceat(np.isfinite(values), firsts)
    means = np.add.reduceat(np.nan_to_num(values), firsts, dtype=float) / counts.clip(min=1)
    trials, steps = timeline.trials[firsts], timeline.steps[firsts] // block
    runs = np.split(np.arange(len(firsts)), np.flatnonzero(np.diff(trials)) + 1)
    if len(runs) > _MOST_SEPARATE_TRIALS:
        runs, steps = [np.arange(len(firsts))], np.arange(len(firsts))
    course = np.zeros(len(firsts))
    for run in runs:
        known = run[counts[run] > 0]
        if len(known) >= _SHORTEST and np.ptp(means[known]):
            # Steps that a gap has left out still count, or a cycle would lose its phase there.
            line = np.zeros(steps[run].max() + 1)
            is_known = np.zeros(len(line), bool)
            line[steps[known]], is_known[steps[known]] = means[known], True
            course[run] = _trend_and_cycles(line, is_known)[steps[run]]
    return Clock(course.astype(np.float32), block) if course.any() else None


def _trend_and_cycles(values: Floats, is_known: Flags) -> Floats:
    trend = find_trend(values, is_known)
    cycles = find_cycles(values - trend, is_known)
    return cycles + find_trend(values - cycles, is_known) if cycles.any() else trend


def have_waves(signals: Sequence[Floats], timeline: Timeline) -> bool:
    """Whether the level or the spread of some signals follows the same wave in every trial."""
    if timeline.trials.min() + FEWEST_TRIALS - 1 > timeline.trials.max():
        return False
    by_size = sorted(signals, key=lambda values: -_share_of_wave(values, timeline))
    for values in by_size[:_MOST_TESTED]:
        centred = np.nan_to_num(values - np.nanmean(values))
        if any(has_wave(each, timeline.trials, timeline.steps) for each in (centred, np.abs(centred))):
            return True
    return False


def _share_of_wave(values: Floats, timeline: Timeline) -> float:
    return float(wave_of(values, timeline).var() / np.nanvar(values))


def wave_of(values: Floats, timeline: Timeline) -> Floats:
    """Return for each sample the mean over the trials at its step, less the overall mean."""
    is_known = np.isfinite(values)
    wave = np.zeros(len(values))
    wave[is_known] = mean_wave(values[is_known].astype(float), timeline.steps[is_known])
    return wave


def smooth_waves(values: Floats, timeline: Timeline) -> Floats:
    """Return the wave after several degrees of smoothing, as `[column, sample]`."""
    by_step = np.bincount(timeline.steps, wave_of(values, timeline)) / np.bincount(timeline.steps).clip(min=1)
    smoothed = [scipy.ndimage.uniform_filter1d(by_step, width + 1) for width in _WAVE_WIDTHS]
    return np.array(smoothed)[:, timeline.steps]
