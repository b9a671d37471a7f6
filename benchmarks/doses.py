"""Doses in single cells, and the questions that follow an estimate: how near the truth, and how fast."""

import time
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.signal import freqz, lfilter

import mlpws
from benchmarks.timing import Row
from mlpws.core.arrays import Floats
from mlpws.problems.doses.result import DoseCapacity

_ROWS = ["trial", "time"]
# By the half-saturating dose: the information and the capacity in bits, from Monte Carlo over the exact posterior.
_TRUTHS = {1.0: (2.02, 2.09), 3.0: (1.67, 1.81)}
# By the file: its readings, and logistic regression's information, error and capacity in bits, on the whole cells.
_PEERS = {
    "nfkb_slemi.csv": ("response_*", 0.813, 0.012, 1.12),
    "erk_egf_doses.csv": ("min_*", 0.67, 0.09, 0.74),
}


def pulsing_cells(rng: np.random.Generator, half: float = 1.0, cells: int = 2000) -> tuple[Floats, Floats]:
    """Each answers one of six doses with a pulse, and has a size, an affinity and a baseline of its own."""
    dose = rng.choice([0, 0.1, 0.3, 1, 3, 10], (cells, 1))
    size, affinity, baseline = rng.standard_normal((3, cells, 1))
    phase = 0.4 * np.arange(30) / (1 + 4 / (2 + dose))
    height = np.exp(0.3 * size) * dose / (dose + half * np.exp(0.4 * affinity))
    return dose[:, 0], rng.normal(1 + 0.1 * baseline + height * phase * np.exp(1 - phase), 0.08)


def simulated() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    genotypes = {half: pulsing_cells(rng, half) for half in _TRUTHS}
    for half, cells in genotypes.items():
        started = time.process_time()
        found = mlpws.capacity(*cells, layout=_ROWS)
        yield _time_row(f"2000 cells, half-saturated at {half:g}", started, 15)
        for name, result, truth in zip(("information", "capacity"), (found.experiment, found), _TRUTHS[half]):  # noqa: B905
            bits, stderr = result.in_bits(False)
            is_met = 0.96 * truth <= bits <= truth + 2 * stderr
            yield Row(f"  its {name}", f"{bits:.3f} ± {stderr:.3f} bits", f"96 to 100% of {truth}", is_met)
    found = mlpws.compare(*genotypes.values(), layout=_ROWS)
    measured = (
        f"{found.difference_bits:.3f} ± {found.difference_bits_stderr:.3f} bits, p = {found.p_value:.1g}"
    )
    yield Row("The two compared", measured, "0.35, p < 0.05", found.p_value < 0.05)


def equal_pairs(pairs: int = 100, cells: int = 300) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    drawn = ([pulsing_cells(rng, cells=cells) for _ in range(2)] for _ in range(pairs))
    share = float(np.mean([mlpws.compare(*each, layout=_ROWS).p_value < 0.05 for each in drawn]))
    yield Row(
        f"{pairs} equal pairs of {cells} cells", f"{share:.0%} called different", "at most 8%", share <= 0.08
    )


def tables(paths: Sequence[Path]) -> Iterator[Row]:
    """Published tables, which are not part of the project: those of Jetka et al. (2019) and Blum et al. (2019)."""
    for path in paths:
        readings, peer, peer_stderr, peer_capacity = _PEERS[path.name]
        started = time.process_time()
        data = mlpws.read(path, stimulus="dose_ng_ml", response=readings, layout=_ROWS)
        found = mlpws.capacity(data)
        yield _time_row(path.name, started, 30)
        yield Row(
            f"  as recorded, in {found.n_groups} groups", _both(found), "something", found.p_value < 0.001
        )
        # The regression's terms: whole cells only, each taken as independent.
        s, x = np.asarray(data.s), np.asarray(data.x)
        is_whole = ~np.isnan(x).any(axis=(1, 2))
        found = mlpws.capacity(s[is_whole], x[is_whole], group=np.arange(is_whole.sum()))
        for name, result, least in (
            ("information", found.experiment, peer),
            ("capacity", found, peer_capacity),
        ):
            bits, stderr = result.in_bits(False)
            target = f"at least {least}, ± at most {1.5 * peer_stderr:.3g}"
            is_met = bits >= least and stderr <= 1.5 * peer_stderr
            yield Row(
                f"  its {name} in whole cells, ungrouped", f"{bits:.3f} ± {stderr:.3f} bits", target, is_met
            )
        found = mlpws.capacity(np.random.default_rng(0).permutation(data.s), data.x)
        yield Row(
            "  both, with the doses shuffled",
            _both(found),
            "nothing",
            min(found.p_value, found.experiment.p_value) > 0.05,
        )


def _both(found: DoseCapacity) -> str:
    """The information and the capacity, in bits."""
    return " and ".join("{:.3f} ± {:.3f}".format(*each.in_bits(False)) for each in (found.experiment, found))


def decoding(steps: int = 10_000) -> Iterator[Row]:
    """Far from the ends of a recording, the Kalman smoother is the Wiener filter."""
    systems = {
        "plain": (0.9, [1], [1], 1.0),
        "late and leaky": (0.9, [0, 0, 0, 0, 0.3], [1, -0.7], 0.3),
        "sharp, of white noise": (0.0, [0.2, 0.5, 1, 0.5], [1], 0.2),
        "slow and noisy": (0.98, [0.2], [1, -0.8], 2.0),
    }
    rng, angles = np.random.default_rng(0), 2 * np.pi * np.arange(steps) / steps
    for name, (memory, *system, noise) in systems.items():
        law = [np.sqrt(1 - memory**2)], [1, -memory]
        s = lfilter(*law, rng.normal(size=steps))
        x = rng.normal(lfilter(*system, s), noise)
        power, gain = np.abs(freqz(*law, angles)[1]) ** 2, freqz(*system, angles)[1]
        best = np.fft.ifft(np.fft.fft(x) * power * gain.conj() / (power * np.abs(gain) ** 2 + noise**2)).real
        found = mlpws.decode(s, x)
        ratio = found.squared_error / np.square(best - s)[found.step].mean()
        measured = f"{ratio:.3f} of the smoother's squared error; the band holds {found.coverage:.1%}"
        is_met = abs(ratio - 1) <= 0.05 and 0.85 <= found.coverage <= 0.95
        yield Row(f"Decoding a linear system: {name}", measured, "within 5%; 85 to 95%", bool(is_met))


def learning(seed: int = 0) -> Iterator[Row]:
    rng, lags = np.random.default_rng(seed), np.arange(12)
    filters = [np.exp(-lags / 5) * wave(lags) for wave in (np.cos, np.sin)]
    s = rng.normal(size=30_000)
    even, odd = (lfilter(each / np.linalg.norm(each), [1], s) for each in filters)
    for name, steps, rate, helps in (
        ("complex", 3000, 0.25 * (even**2 + odd**2), True),
        ("simple", 30_000, 0.3 * np.exp(even), False),
    ):
        curve = mlpws.learning_curve(s[:steps], rng.poisson(rate[:steps]))
        target = "more data would help" if helps else "levelled off"
        yield Row(f"{steps} steps of a {name} cell", curve.verdict, target, curve.would_help == helps)


def _time_row(work: str, started: float, most: float) -> Row:
    seconds = time.process_time() - started
    return Row(work, f"{seconds:.1f} s of CPU", f"under {most} s", seconds < most)


def everything(paths: Sequence[Path]) -> Iterator[Row]:
    return chain(simulated(), tables(paths), decoding(), learning(), equal_pairs())
