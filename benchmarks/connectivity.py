"""`connectivity` beside tigramite's PCMCI, and its growth with the number of signals."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mlpws
from benchmarks.random_graphs import Network, area, bent, f1, linear, simulate
from benchmarks.timing import Row
from mlpws.core.significance import holm

_ROOT = Path(__file__).parents[1]
_PEER = _ROOT / "benchmarks/pcmci"
_LONGEST_DELAY = 3  # of the networks, which PCMCI is told and mlpws is not
_SHUFFLE_LEVEL = 0.01  # for CMIknn, whose 500 shuffles cannot reach a corrected level


class Marks(NamedTuple):
    """How well and how soon a method found the links."""

    area: float
    f1: float
    seconds: float

    def __str__(self) -> str:
        return f"area {self.area:.3f}, F1 {self.f1:.2f}, {self.seconds:.3g} s"


def against_pcmci() -> Iterator[Row]:
    _ours(
        simulate(bent, 3, 200, seed=0)
    )  # which loads the kernels, as the peer's imports are not timed either
    marks = {}
    for step in (linear, bent):
        networks = [simulate(step, 10, 2000, seed) for seed in range(5)]
        marks[step] = np.mean([[_ours(each), _pcmci(each, "ParCorr")] for each in networks], axis=0)
        ours, theirs = (Marks(*each) for each in marks[step])
        yield Row(
            f"Five {step.__name__} networks of 10 signals, 2000 steps", f"{ours}; with ParCorr {theirs}"
        )
    ours, theirs = (Marks(*each) for each in np.mean(list(marks.values()), axis=0))
    is_better = ours.area > theirs.area and ours.f1 > theirs.f1
    yield Row("All ten", f"{ours}; with ParCorr {theirs}", "more accurate", is_better)
    small = simulate(bent, 4, 500, seed=0)
    ours, theirs = _ours(small), _pcmci(small, "CMIknn")
    ratio = theirs.seconds / ours.seconds
    text = f"{ours}; with CMIknn {theirs}, or {ratio:.0f} times as long"
    yield Row("A bent network of 4 signals, 500 steps", text, "100 times", ratio >= 100)


def growth() -> Iterator[Row]:
    for count in (10, 100, 300):
        script = f"from benchmarks import connectivity; connectivity.print_cost({count})"
        done = subprocess.run([sys.executable, "-c", script], cwd=_ROOT, check=True, capture_output=True)
        *marks, gigabytes = map(float, done.stdout.split())
        row = Row(f"A bent network of {count} signals, 10,000 steps", f"{Marks(*marks)}, {gigabytes:.1f} GB")
        yield (
            Row(row.work, row.measured, "60 s, 3 GB", marks[2] < 60 and gigabytes < 3)
            if count == 100
            else row
        )


def print_cost(count: int) -> None:
    """Print the marks of a network of so many signals, and the peak memory of this process in GB (Linux only)."""
    marks = _ours(simulate(bent, count, 10_000, seed=0))
    print(*marks, int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e6)


def _ours(network: Network) -> Marks:
    connectivity, started = mlpws.connectivity, time.perf_counter()
    found = connectivity(network.signals, progress=False)
    seconds = time.perf_counter() - started
    return Marks(area(network.links, found.strength), f1(network.links, found.links), seconds)


def _pcmci(network: Network, test: str) -> Marks:
    with tempfile.TemporaryDirectory() as directory:
        np.save(path := Path(directory, "signals.npy"), network.signals)
        command = [_PEER / ".venv/bin/python", _PEER / "run.py", path, test, str(_LONGEST_DELAY)]
        outcome = json.loads(subprocess.run(command, check=True, capture_output=True).stdout.splitlines()[-1])
    p_values = np.array(outcome["p_values"])
    is_pair = ~np.eye(len(p_values), dtype=bool)
    found = np.zeros_like(is_pair)
    if test == "CMIknn":
        found[is_pair] = p_values[is_pair] <= _SHUFFLE_LEVEL
    else:
        found[is_pair] = holm(_LONGEST_DELAY * p_values[is_pair]) <= 0.05
    return Marks(
        area(network.links, np.array(outcome["strength"])), f1(network.links, found), outcome["seconds"]
    )
