"""A simulated recording with the size and the layout of the real one.

`python -m mlpws.data.retina.simulation FILE` writes it to a file.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import scipy  # which loads its slow `signal` only on use

from mlpws.core.arrays import Floats
from mlpws.data.retina.ganglion import DT, GanglionChannel, Tuning, bar_features
from mlpws.io.readers.retina import TICKS_PER_SECOND, RetinaRecording, fresh_frames, write_retina
from mlpws.models.laws.families import oscillator
from mlpws.runtime import seeds

CELLS = 230
BLIND_CELLS = (87, 219)  # they ignore the bar, as their namesakes in the paper nearly do
FULL_REPEATS = 136  # of the repeated stretch of the movie, in the real recording

# The bar is a damped oscillator, with an angular frequency of 9.42 a second and a damping time of 50 ms.
_FREQUENCY = 9.42 / (2 * np.pi)  # hertz
_DAMPING = 1 / (2 * 9.42 * 0.05)  # as a share of critical damping
_SETTLING_FRAMES = 600  # that are drawn and dropped before the bar's path begins
_FRAME_RATE = 60  # hertz

# Times in ticks of the recording's clock.
_FIRST_TICK = 660_316
_BIN_TICKS = round(DT * TICKS_PER_SECOND)
_REPEAT_TICKS = 300_800  # the length of a repeat

# Times in frames. Multiples of three fall on the edges of bins.
_LEAD_IN = 7125  # before the first repeat
_PERIOD = 3324  # from the start of one repeat to that of the next
_LEAD_OUT = 31_176  # after the last period


def simulate_retina(cells: Sequence[int], repeats: int, seed: int) -> RetinaRecording:
    """Return a recording of these cells. With 136 repeats it lasts 8150 s, and fewer shorten it in proportion."""
    rng = seeds.generator(seed, "retina")
    firsts = 3 * (_LEAD_IN * repeats // FULL_REPEATS // 3) + _PERIOD * np.arange(repeats)
    frames = firsts[-1] + _PERIOD + _LEAD_OUT * repeats // FULL_REPEATS
    frame_times = _FIRST_TICK + np.round(np.arange(frames) * TICKS_PER_SECOND / _FRAME_RATE)
    begins, ends = frame_times[firsts], frame_times[firsts] + _REPEAT_TICKS
    fresh = fresh_frames(frame_times, begins, ends)
    bar = _bar(frames, rng)
    bar[~fresh] = np.tile(_bar(int((~fresh).sum()) // repeats, rng), repeats)

    # The cells see the bar as the loader will scale it, which makes their likelihood exact for its trials.
    features = bar_features(_on_bins((bar - bar[fresh].mean()) / bar[fresh].std(), frame_times))
    channel = GanglionChannel(population(), tuple(cells))
    key = int(rng.integers(2**63))
    spike_times = {}
    for cell in cells:
        counts = channel.counts(cell, features, key)[0][0]
        bins = np.repeat(np.arange(len(counts)), counts)
        within = np.random.default_rng([key, cell, 1]).integers(_BIN_TICKS, size=len(bins))
        spike_times[cell] = np.sort(_FIRST_TICK + bins * _BIN_TICKS + within).astype(np.float64)
    return RetinaRecording(spike_times, frame_times, 40 * bar, begins, ends)


@cache
def population() -> Tuning:
    """Return all cells' tuning, which no seed changes. Their mean rates lie between 1.5 and 13 spikes a second."""
    rng = seeds.generator(0, "ganglion cells")
    polarity = rng.choice([1, -1], CELLS, p=[0.65, 0.35])
    depth = rng.uniform(2.0, 3.0, CELLS)
    depth[list(BLIND_CELLS)] = 0
    fields = {
        "log_rate": np.zeros(CELLS),
        "depth": depth,
        "centre": rng.uniform(-1.2, 1.2, CELLS),
        "width": rng.uniform(0.7, 1.3, CELLS),
        "sustained": polarity * rng.uniform(0.0, 0.8, CELLS),
        "transient": polarity * rng.uniform(0.8, 1.6, CELLS),
    }
    tuning = Tuning(**{name: values.astype(np.float32) for name, values in fields.items()})
    wanted = 1.7 * (12 / 1.7) ** rng.random(CELLS) ** 1.8 * DT
    features = bar_features(_on_bins(_bar(12_000, rng), np.arange(12_000) * TICKS_PER_SECOND / _FRAME_RATE))
    # Refractoriness and coupling bend the mean rate, so it is found by trying.
    tuning = replace(
        tuning, log_rate=np.log(wanted / tuning.rates(*features).mean(axis=(0, 1))).astype(np.float32)
    )
    channel = GanglionChannel(tuning, ())
    got = np.array([channel.counts(cell, features, 0)[0].mean() for cell in range(CELLS)])
    return replace(tuning, log_rate=tuning.log_rate + np.log(wanted / got).astype(np.float32))


def _bar(frames: int, rng: np.random.Generator) -> Floats:
    """Draw the bar's positions, by the oscillator's settled innovations form: a filter that is quick on long paths."""
    process = oscillator(_FREQUENCY / _FRAME_RATE, _DAMPING)
    root, _, gain = (table[-1] for table in process.kalman_steps)
    numerator, denominator = scipy.signal.ss2tf(process.transition, gain @ root, process.observation, root)
    noise = rng.standard_normal(_SETTLING_FRAMES + frames)
    return scipy.signal.lfilter(numerator[0], denominator, noise)[_SETTLING_FRAMES:]


def _on_bins(bar: Floats, frame_times: Floats) -> Floats:
    """Return the position that is on the screen at the start of each bin, as one trial."""
    starts = np.arange(frame_times[0], frame_times[-1], _BIN_TICKS)
    return bar[np.searchsorted(frame_times, starts, side="right") - 1][None, :, None]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the simulated retina in the real file's layout.")
    parser.add_argument("path", type=Path)
    parser.add_argument("--repeats", type=int, default=FULL_REPEATS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    write_retina(simulate_retina(range(CELLS), arguments.repeats, arguments.seed), arguments.path)
