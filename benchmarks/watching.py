"""Running Python in a process of its own, and measuring its time and its memory (Linux only)."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
_LOOK_SECONDS = 0.25  # between two looks at the memory


class Run(NamedTuple):
    """What a process has printed, and what it has cost."""

    printed: str | None  # None if it was stopped
    seconds: float
    cpu_seconds: float  # without those of its workers
    gigabytes: float  # the most that it and its workers held together


def watched(arguments: list[Any], root: Path = ROOT, most_seconds: float = float("inf")) -> Run:
    """Run Python in an empty folder, with the mlpws that lies in `root`."""
    environment = os.environ | {"PYTHONPATH": str(root)}
    started, cpu_before = time.perf_counter(), _cpu_of_children()
    peak, printed = 0.0, None
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [sys.executable, *arguments],
            env=environment,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process,
    ):
        while printed is None and time.perf_counter() - started < most_seconds:
            try:
                printed, complaints = process.communicate(timeout=_LOOK_SECONDS)
            except subprocess.TimeoutExpired:
                peak = max(peak, _gigabytes(process.pid))
        process.kill()
    if printed is not None and process.returncode:
        raise RuntimeError(f"{arguments} failed:\n{complaints}")
    return Run(printed, time.perf_counter() - started, _cpu_of_children() - cpu_before, peak)


def timed_call(
    path: Path, function: str, arguments: str, root: Path = ROOT, most_seconds: float = float("inf")
) -> dict[str, Any]:
    """Call a function of mlpws on the arrays of an NPZ file, and return what `timed_call.py` says of that.

    The `arguments` are Python text, such as `"s, x, dt"`. The `seconds` leave out the imports, which `process_seconds`
    count. A call that is refused or stopped has an `error`.
    """
    script = Path(__file__).with_name("timed_call.py")
    run = watched([script, path.resolve(), function, arguments], root, most_seconds)
    found = json.loads(run.printed) if run.printed else {"error": "stopped", "seconds": most_seconds}
    return found | {"gigabytes": run.gigabytes, "process_seconds": run.seconds}


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _gigabytes(pid: int | str) -> float:
    """Return the memory of a process and its descendants. Pages that they share count once."""
    with suppress(OSError, IndexError):
        own = int(Path(f"/proc/{pid}/smaps_rollup").read_text().partition("Pss:")[2].split()[0]) / 2**20
        children = [
            each for path in Path(f"/proc/{pid}/task").glob("*/children") for each in path.read_text().split()
        ]
        return own + sum(map(_gigabytes, children))
    return 0.0
