"""Recordings to time: the grasshopper's, and simulated ones of the kinds that labs make."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import butter, lfilter

from experiments.grasshopper.bin_recording import write_bins
from mlpws.core.arrays import Floats

Pair = tuple[Floats, Floats]


def grasshopper() -> Pair:
    with tempfile.TemporaryDirectory() as directory:
        write_bins(path := Path(directory) / "bins.csv")
        s, x = np.loadtxt(path, delimiter=",", skiprows=1).T
    return s, x


def simulated() -> dict[str, Pair]:
    rng = np.random.default_rng(0)
    return dict([*_stimuli(rng), *_memories(rng), *_responses(rng), *_nonlinearities(rng)])


def _stimuli(rng: np.random.Generator) -> Iterator[tuple[str, Pair]]:
    def through_noise(s: Floats, std: float) -> Pair:
        return s, rng.normal(s, std)

    signs = rng.choice([-1.0, 1.0], 800)
    yield "flicker", through_noise(signs[(0.03 * np.arange(20_000)).astype(int)], 0.5)
    yield "lost_sample", through_noise(np.delete(signs.repeat(25), 7000), 0.5)
    yield "frames_in_trials", through_noise(signs.reshape(200, 4).repeat(30, axis=1)[:, :100], 0.5)
    yield "dose_steps", through_noise(np.outer(rng.integers(1, 5, 80), np.arange(200) >= 50) * 1.0, 0.2)
    yield "jittered_pulses", through_noise(np.tile([0.0, 1.0], 300).repeat(rng.integers(45, 56, 600)), 0.1)
    yield "uniform_noise", through_noise(2 * rng.random(10_000) - 1, 0.1)
    yield "butterworth", through_noise(_smooth(rng), 0.5)
    spectrum = np.fft.rfft(rng.normal(0, 3, 20_000))[:1000]
    yield "brick_wall", through_noise(np.fft.irfft(spectrum, 20_000), 0.5)
    yield (
        "frozen_noise",
        through_noise(lfilter([0.6], [1, -0.8], rng.normal(size=(1, 2500))).repeat(8, axis=0), 1),
    )
    yield "many_channels", through_noise(rng.normal(size=(1, 10_000, 10)), 1)
    kinds = rng.integers(3, size=(1, 6000))
    yield "one_hot", (np.eye(3)[kinds], rng.normal(kinds, 0.05)[..., None])
    movie, bump = rng.normal(size=(1, 30_002, 256)), np.exp(-np.square(np.arange(16) - 7) / 5)
    drive = movie[:, :-2] @ np.outer(bump, bump).reshape(-1, 1) / (bump @ bump)
    yield "pixels", (movie[:, 2:], 1.0 * (rng.normal(drive, 0.5) > 1))


def _memories(rng: np.random.Generator) -> Iterator[tuple[str, Pair]]:
    white = rng.normal(size=100_000)
    for name, delay in (("late", 25), ("early", -12)):
        yield name, (white[100:12_100], rng.normal(white[100 - delay : 12_100 - delay], 0.5))
    yield "echo", (white[40:20_040], rng.normal(white[37:20_037] + 0.8 * white[:20_000]))
    yield "slow_integrator", (white[:60_000], rng.normal(lfilter([0.1], [1, -0.995], white[:60_000])))
    current = lfilter([1], [1, -0.967], white)
    voltage = rng.normal(lfilter([0, 0.005], [1, -0.99], current), 0.01)
    yield "averaged_membrane", (current.reshape(-1, 10).mean(axis=1), voltage.reshape(-1, 10).mean(axis=1))
    signal = _smooth(rng)
    yield "both_filtered", (rng.normal(signal, 0.01), rng.normal(signal + _smooth(rng) / 2, 0.01))


def _responses(rng: np.random.Generator) -> Iterator[tuple[str, Pair]]:
    s = rng.normal(size=10_000)
    yield "spikes_in_hertz", (s, np.where(rng.normal(s, 0.5) > 1.5, 1000.0, 0.0))
    yield "choices", (s, np.where(rng.normal(s, 0.5) > 0, 1.0, -1.0))
    yield "mostly_zero", (s, 300 * rng.normal(s - 1.1).clip(min=0))
    yield "coarse_converter", (s, rng.normal(5 + 1.2 * s, 0.3).round().clip(0, 15))
    yield "artefacts", (s, s + 0.3 * rng.standard_t(2, s.shape))
    symbols = rng.integers(4, size=6001) * 1.0
    yield "symbols", (symbols[1:], symbols[:-1] // 2 + rng.choice([0, 2], 6000))


def _nonlinearities(rng: np.random.Generator) -> Iterator[tuple[str, Pair]]:
    s, other, noise = rng.normal(size=(3, 8000))
    yield "precise", (s, s + 0.003 * rng.standard_t(4, s.shape))
    yield "bent_before_filter", (s, lfilter(np.sin(np.arange(1, 9)), 1, np.abs(s) + 0.3 * s) + 0.5 * noise)
    yield "product_beside_filter", (s, s + np.roll(s, 1) * np.roll(s, 2) + 0.5 * noise)
    x = np.zeros_like(s)
    for t in range(1, len(s)):
        x[t] = s[t] * (1 + np.tanh(x[t - 1])) + 0.4 * noise[t]
    yield "adapting_gain", (s, x)
    yield "hidden_direction", (np.dstack([s, other]), (s + 0.5 * other**2 + 0.5 * noise)[None, :, None])
    many = rng.normal(size=(1, 6000, 5))
    yield "separate_channels", (many, np.tanh(3 * many) + 0.3 * rng.normal(size=many.shape))
    bits = rng.integers(2, size=len(s)) * 1.0
    yield "running_parity", (bits, np.abs(bits.cumsum() % 2 - (rng.random(len(s)) < 0.02)))


def _smooth(rng: np.random.Generator) -> Floats:
    return lfilter(*butter(4, 0.1), rng.normal(0, 3, 20_500))[500:]
