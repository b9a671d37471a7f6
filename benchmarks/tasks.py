"""One table of every task, through both front ends, on a small input and on one that is ten times as large.

Each figure comes from a process of its own. In Python it is the time of the call, without the imports before it. On
the command line it is that of the whole command, with its files, its report and its offline W&B run.
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.doses import pulsing_cells
from benchmarks.random_graphs import bent, simulate
from benchmarks.watching import ROOT, timed_call, watched
from mlpws.core.arrays import Floats

FRONT_ENDS = "python", "command"
USUAL_STEPS = 1500
_TIMES = 10  # by which the large input is larger
_MOST_GROWTH = 11.5  # that, and the noise of a timing
_MOST_RATIO = 2.0  # of a question's time to that of its estimates
_REPEATS = 8
_FEWEST_REPEATED = 250  # steps

Arrays = dict[str, Any]


def _stimulus(steps: int, rng: np.random.Generator) -> Floats:
    return lfilter([0.8], [1, -0.6], rng.standard_normal(steps))[None, :, None]


def _spikes(s: Floats, cells: int, rng: np.random.Generator) -> Floats:
    """Return the counts of cells with a biphasic filter and a rate that saturates. Every other one is an OFF cell."""
    drive = lfilter([0, 0.5, 0.9, 0.3, -0.4, -0.4, -0.2], [1], s, axis=1) * (-1) ** np.arange(cells)
    return rng.poisson(1.5 / (1 + np.exp(2 - 1.5 * drive)))


def _cells(steps: int, cells: int = 1) -> Arrays:
    rng = np.random.default_rng(0)
    s = _stimulus(steps, rng)
    return {"s": s, "x": _spikes(s, cells, rng), "other": _spikes(0.7 * s, cells, rng)}


def _many_cells(steps: int) -> Arrays:
    """Return more cells for more `steps`, and no longer a recording."""
    return _cells(USUAL_STEPS, max(2 * steps // USUAL_STEPS, 2))


def _with_repeats(steps: int) -> Arrays:
    rng = np.random.default_rng(1)
    frozen = _stimulus(max(steps // _REPEATS, _FEWEST_REPEATED), rng).repeat(_REPEATS, axis=0)
    return _cells(steps) | {"s_repeat": frozen, "x_repeat": _spikes(frozen, 1, rng)}


def _signals(steps: int) -> Arrays:
    return dict(zip("abcde", simulate(bent, 5, steps, seed=0).signals.T, strict=True))


def _doses(steps: int) -> Arrays:
    return dict(zip("sx", pulsing_cells(np.random.default_rng(0), cells=steps // 5), strict=True))


def _paths(steps: int) -> Arrays:
    return {"trials": steps // 150}


@dataclass(frozen=True)
class Task:
    """A function of mlpws, and the command that does the same."""

    function: str
    command: (
        str  # in which {path} stands for the file of the `arrays`, and the name of an array for its value
    )
    arguments: str = "s, x, dt"
    arrays: Callable[[int], Arrays] = _cells  # from the number of steps
    estimates: int = 0  # that it contains, where its time is set against theirs


_FILE = "dataset=file dataset.path={path} dataset.dt=0.01"
_WITH_REPEATS = "s, x, dt, repeats=(s_repeat, x_repeat)"
TASKS = {
    "estimate": Task("estimate", _FILE),
    "fit": Task("fit", f"{_FILE} task=fit"),
    "compare": Task(
        "compare", f"{_FILE} task=compare +task.other.response=other", "(s, x), (s, other), dt", estimates=2
    ),
    "learning_curve": Task("learning_curve", f"{_FILE} task=learning_curve", estimates=4),
    "decode": Task("decode", f"{_FILE} task=decode", estimates=1),
    "explain": Task("explain", f"{_FILE} task=explain", estimates=1),
    "tightness": Task("tightness", f"{_FILE} task=tightness", _WITH_REPEATS, _with_repeats, estimates=1),
    "predictive_information": Task("predictive_information", f"{_FILE} task=predictive_information"),
    "validate": Task("validate", f"{_FILE} task=validate", _WITH_REPEATS, _with_repeats),
    "generate": Task("generate", f"{_FILE} task=generate"),
    "capacity": Task("capacity", f"{_FILE} task=capacity"),
    "cell_rates": Task("cell_rates", f"{_FILE} task=cells", arrays=partial(_cells, cells=2)),
    "more_cells": Task("cell_rates", f"{_FILE} task=cells", arrays=_many_cells),
    "transfer_entropy": Task("transfer_entropy", f"{_FILE} quantity=transfer_entropy"),
    "pairwise": Task("pairwise", "pairs a b dataset.path={path}", "dict(a=a, b=b)", _signals),
    "connectivity": Task(
        "connectivity",
        "task=connectivity dataset=file dataset.path={path} task.signals=[a,b,c,d,e]",
        "dict(a=a, b=b, c=c, d=d, e=e)",
        _signals,
    ),
    "doses": Task(
        "estimate",
        "dataset=file dataset.path={path} dataset.layout=[trial,time]",
        "s, x, layout=['trial', 'time']",
        _doses,
    ),
    "reactions": Task(
        "estimate",
        "dataset=network estimator=pws n_test={trials}",
        "mlpws.simulate('network', n_test=int(trials)), estimator='pws'",
        _paths,
    ),
}


class Cost(NamedTuple):
    """What one run of a task has taken."""

    seconds: float
    gigabytes: float


def table(names: Sequence[str], steps: int, front_ends: Sequence[str], counts_cpu: bool) -> Iterator[str]:
    """Yield the lines of the table, each as soon as it is measured."""
    cost = cache(partial(_cost, counts_cpu=counts_cpu))
    sizes = steps, _TIMES * steps
    yield f"| Task | Through | {sizes[0]:,} steps | {sizes[1]:,} steps | Growth | Over its estimates | |"
    yield "|---|---|---|---|---|---|---|"
    cost("estimate", USUAL_STEPS - 1, "python")  # kernels compile once after an install
    for name in names:
        for front_end in front_ends:
            small, large = costs = [cost(name, size, front_end) for size in sizes]
            growths = large.seconds / small.seconds, large.gigabytes / small.gigabytes
            ratios = [
                own.seconds / (TASKS[name].estimates * cost("estimate", size, front_end).seconds)
                for own, size in zip(costs, sizes, strict=True)
                if TASKS[name].estimates
            ]
            is_met = max(growths) <= _MOST_GROWTH and max(ratios, default=0) <= _MOST_RATIO
            columns = [
                f"`{name}`",
                front_end,
                *(f"{each.seconds:.1f} s, {each.gigabytes:.1f} GB" for each in costs),
                "{:.1f}x, {:.1f}x".format(*growths),
                " and ".join(f"{each:.1f}x" for each in ratios),
                "met" if is_met else "**missed**",
            ]
            yield f"| {' | '.join(columns)} |"


def _cost(name: str, steps: int, front_end: str, counts_cpu: bool) -> Cost:
    task = TASKS[name]
    arrays = task.arrays(steps)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "input.npz"), dt=0.01, **arrays)
        if front_end == "command":
            words = [each.format(path=path, **arrays) for each in task.command.split()]
            run = watched([ROOT / "run.py", *words])
            return Cost(run.cpu_seconds if counts_cpu else run.seconds, run.gigabytes)
        found = timed_call(path, task.function, task.arguments)
    if "error" in found:
        raise RuntimeError(f"{name} was refused: {found['error']}")
    return Cost(found["cpu_seconds" if counts_cpu else "seconds"], found["gigabytes"])
