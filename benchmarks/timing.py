"""Timing several things side by side."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_SGEMM_SIZE = 3072


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def median_seconds(*runs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The runs take turns, so that a machine whose speed drifts treats them alike."""
    times: list[list[float]] = [[] for _ in runs]
    for _ in range(repeats):
        for run, taken in zip(runs, times, strict=True):
            started = time.perf_counter()
            run()
            taken.append(time.perf_counter() - started)
    return [statistics.median(taken) for taken in times]


class Sgemm:
    """NumPy's single-precision matrix product on all cores."""

    flops = 2 * 2 * _SGEMM_SIZE**3

    def __init__(self) -> None:
        self._matrix = np.random.default_rng(0).random((_SGEMM_SIZE, _SGEMM_SIZE), np.float32)
        self._product = np.empty_like(self._matrix)

    def __call__(self) -> None:
        for _ in range(2):
            np.matmul(self._matrix, self._matrix, out=self._product)


class Rest:
    """BLAS threads spin for a while after their work, which would steal the next run's cores."""

    def __call__(self) -> None:
        time.sleep(0.3)
