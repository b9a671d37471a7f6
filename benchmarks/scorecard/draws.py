"""Random recordings: a system of known rate, seen through disguises that leave the rate as it is."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.signal
import scipy.stats

from benchmarks.scorecard.gaussian import linear_system
from benchmarks.scorecard.markov import driven_system
from benchmarks.scorecard.recording import Recording, log_uniform, one_of

_LEAST_RATE = 0.04  # bits a step; a share of less would be mostly noise
_MARGIN = 200  # steps at the start that a filter or a delay may spoil
_UNRELATED = 0.1  # the share of draws whose response is made independent of the stimulus

Change = Callable[[np.random.Generator, np.ndarray], np.ndarray]


class Disguise(NamedTuple):
    signal: str  # s or x
    chance: float
    needs_continuous: bool
    change: Change


def _rotated(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    return scipy.stats.zscore(values) @ np.linalg.qr(rng.normal(size=(values.shape[1],) * 2))[0]


def _smoothed(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    return scipy.signal.lfilter([1], [1, -np.exp(-1 / log_uniform(rng, 2, 25))], values, axis=0)


def _with_hum(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    share = np.linspace(0, 1, len(x))[:, None]
    return x + x.std(axis=0) * (0.5 * np.cos(rng.uniform(0.1, 1) * len(x) * share) + 1.5 * share**2)


def _with_idle_features(rng: np.random.Generator, s: np.ndarray) -> np.ndarray:
    return np.hstack([s, s.std() * rng.normal(size=(len(s), one_of(rng, [1, 5, 14])))])


def _with_idle_cells(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return np.hstack([x, rng.choice(x[:, 0], (len(x), one_of(rng, [1, 3, 12])))])


DISGUISES = {
    "delayed": Disguise("x", 0.5, False, lambda rng, x: np.roll(x, int(log_uniform(rng, 1, 80)), axis=0)),
    "bent response": Disguise("x", 0.2, True, lambda rng, x: np.arcsinh(scipy.stats.zscore(x) - 1)),
    "slow indicator": Disguise("x", 0.15, True, _smoothed),
    "hum and drift": Disguise("x", 0.15, True, _with_hum),
    "idle cells": Disguise("x", 0.15, False, _with_idle_cells),
    "mixed electrodes": Disguise("x", 0.1, True, _rotated),
    "odd units": Disguise("x", 0.15, False, lambda rng, x: log_uniform(rng, 1e-6, 1e4) * (x - 70)),
    "skewed stimulus": Disguise("s", 0.15, False, lambda rng, s: np.exp(0.7 * scipy.stats.zscore(s))),
    "idle features": Disguise("s", 0.2, True, _with_idle_features),
    "mixed features": Disguise("s", 0.15, True, _rotated),
}


def draw(seed: int) -> Recording:
    """With as many steps as hold a few thousand bits, and more for more cells."""
    rng = np.random.default_rng([seed, 1])
    system = one_of(rng, [linear_system, driven_system, driven_system])
    while (recording := system(rng)).truth < _LEAST_RATE:
        continue
    bits = log_uniform(rng, 2500, 8000) * np.sqrt(recording.x.shape[1])
    steps = _MARGIN + int(np.clip(bits / recording.truth, 6000, 30_000))
    signals, words = {"s": recording.s[:steps], "x": recording.x[:steps]}, list(recording.words)
    for name, (signal, chance, needs_continuous, change) in DISGUISES.items():
        is_continuous = len(np.unique(signals[signal][:, 0])) > steps / 2
        if rng.random() < chance and (is_continuous or not needs_continuous):
            signals[signal] = change(rng, signals[signal])
            words.append(name)
    disguised = Recording(signals["s"][_MARGIN:], signals["x"][_MARGIN:], recording.truth, tuple(words))
    if rng.random() < _UNRELATED:
        shifted = np.roll(disguised.x, len(disguised.x) // 2, axis=0)
        return replace(disguised, x=shifted, truth=0.0, words=(*words, "unrelated"))
    return disguised
