"""Simulated cells under flicker, in a file as the preset takes it. As a program, it writes that file."""

import sys
from pathlib import Path

import numpy as np
import scipy.signal
import scipy.special

from mlpws.core.arrays import Floats

_DT = 1 / 30  # seconds a frame, which is also a bin
_LAGS = 12  # frames of a cell's filter
_MOST_SPIKES = 4  # in a bin
_REPEATS = 20
_REPEATED_STEPS = 600


def spike_counts(s: Floats, cells: int, rng: np.random.Generator) -> Floats:
    """Return the `[trial, time, cell]` counts for `[trial, time]` flicker.

    ON and OFF cells take turns, and each has a slower biphasic filter than the one before it.
    """
    lags, drives = np.arange(_LAGS), []
    for cell, peak in enumerate(np.linspace(1.5, 3, cells)):
        weights = np.sin(np.pi * lags / (2 * peak)) * np.exp(-((lags / (2.5 * peak)) ** 2))
        drives.append((-1) ** cell * scipy.signal.lfilter(weights / np.linalg.norm(weights), [1], s))
    return rng.binomial(_MOST_SPIKES, scipy.special.expit(2 * np.stack(drives, axis=-1) - 4)).astype(float)


def write_cells(path: Path, cells: int = 6, steps: int = 18_000) -> None:
    rng = np.random.default_rng(0)
    s, repeated = rng.standard_normal(steps), rng.standard_normal(_REPEATED_STEPS)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(
        path,
        s=s,
        x=spike_counts(s[None], cells, rng)[0],
        dt=_DT,
        s_repeat=repeated,
        x_repeat=spike_counts(np.tile(repeated, (_REPEATS, 1)), cells, rng),
    )


if __name__ == "__main__":
    write_cells(Path(sys.argv[1]))
