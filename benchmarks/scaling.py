"""Memory, growth with size, and start-up."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, median_seconds
from benchmarks.workloads import OPTIONS, Workload, job_for, workload
from mlpws.io.context import Context
from mlpws.models.drawing import simulate
from mlpws.questions.fit import obtain_channel

_ROOT = Path(__file__).parents[1]
# Timing noise, on top of a factor of ten.
_LINEAR = 11.5


def memory() -> Iterator[Row]:
    few, many = (_in_new_process(f"_filter_cost('LSTM 2x32', {count})")[1] for count in (16, 160))
    text = f"{few:.0f} MB for 16 trials, {many:.0f} MB for 160"
    yield Row(
        "Memory above imports and data, LSTM 2x32, M=8192",
        text,
        "equal, under 1 GB",
        many < min(few + 30, 1000),
    )
    wide = _in_new_process("_filter_cost('CNN 4x256 float32', 2)")[1]
    yield Row("The same, CNN 4x256 in float32", f"{wide:.0f} MB", "under 1 GB", wide < 1000)


def growth() -> Iterator[Row]:
    load, rng = workload("LSTM 2x32"), np.random.default_rng(0)
    sizes = {
        "": (1000, 30, 128),
        "trials": (10_000, 30, 128),
        "length": (1000, 300, 128),
        "M": (1000, 30, 1280),
    }
    exact = load.data.exact_channel
    runs = [
        partial(load.run, simulate(load.process, exact, count, length, rng), particles)
        for count, length, particles in sizes.values()
    ]
    base, *larger = median_seconds(*runs, repeats=3)
    for name, seconds in zip(list(sizes)[1:], larger, strict=True):
        yield Row(
            f"Ten times the {name}, Example II",
            f"{seconds / base:.1f}x the time",
            "10x",
            seconds / base < _LINEAR,
        )


def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as directory:
        for name, option in (("`--help`", "--help"), ("A config error", "n_train=-1")):
            command = [sys.executable, _ROOT / "run.py", option]
            (seconds,) = median_seconds(
                lambda command=command: subprocess.run(command, cwd=directory, capture_output=True)
            )
            yield Row(name, f"{seconds:.2f} s", "about 1 s", seconds < 1.5)


def _in_new_process(call: str) -> tuple[float, float]:
    script = f"from benchmarks import scaling; scaling.{call}"
    done = subprocess.run([sys.executable, "-c", script], cwd=_ROOT, check=True, capture_output=True)
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


class _Cost:
    """Prints the time of its block, and the rise of the peak memory over the memory before it (Linux only)."""

    def __enter__(self) -> None:
        Path("/proc/self/clear_refs").write_text("5")
        self._before, self._started = self._peak(), time.perf_counter()

    def __exit__(self, *_: object) -> None:
        print(time.perf_counter() - self._started, self._peak() - self._before)

    @staticmethod
    def _peak() -> float:
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def _filter_cost(name: str, count: int) -> None:
    data, settings = job_for(f"{OPTIONS[name]} trainer.max_epochs=0")
    load = Workload(data, settings, obtain_channel(data, settings, Context())[0])
    load.run(load.trials(1, 2), 2)
    with _Cost():
        load.run(load.trials(count, 12), 8192)
