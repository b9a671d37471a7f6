"""The time to an answer with no options, beside that of release 0.2. Every call has a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import recordings
from benchmarks.timing import Row
from experiments.transfer.signals import gated_copy, linear_loop
from mlpws.io.reporting.summary import with_error

RELEASE = "2d761bc"
_ROOT = Path(__file__).parents[1]
_SCRATCH = tempfile.TemporaryDirectory()
_ALL_TRIALS = {"particles": 128, "smc": {"plain_trials": 10**6}}


def against_release(files: Sequence[Path]) -> Iterator[Row]:
    for path in (_saved("grasshopper", recordings.grasshopper(), dt=0.001), *files):
        old, new = (_estimate(path, root) for root in (_release(), _present()))
        speed, fall = (
            old["seconds"] / new["seconds"],
            (old["rate_bits"] - new["rate_bits"]) / old["rate_bits_stderr"],
        )
        text = f"{speed:.1f}x sooner ({new['seconds']:.0f} against {old['seconds']:.0f} s); "
        text += f"{_rate(new)} against {_rate(old)}"
        yield Row(
            f"`{path.stem}`, against release 0.2",
            text,
            "5x, at most one error lower",
            speed >= 5 and fall <= 1,
        )
    runs = []
    for root in (_release(), _present()):
        directory, started = Path(_SCRATCH.name) / f"run{len(runs)}", time.perf_counter()
        _watched([root / "run.py", f"hydra.run.dir={directory}"], root)
        runs.append(
            json.loads((directory / "result.json").read_text()) | {"all": time.perf_counter() - started}
        )
    old, new = runs
    text = f"{new['all']:.0f} against {old['all']:.0f} s; {new['mi']:.2f} against {old['mi']:.2f} nats"
    # Both score the same trials, so they are far closer than either's error.
    is_met = new["all"] <= old["all"] and new["mi"] > old["mi"] - 0.25 * old["mi_stderr"]
    yield Row("`python run.py`, against release 0.2", text, "no slower, no lower", is_met)


def with_no_options(files: Sequence[Path]) -> Iterator[Row]:
    for path in [*(_saved(name, pair) for name, pair in recordings.simulated().items()), *files]:
        found = _estimate(path, _present())
        how = "refused" if "error" in found else f"M={found['particles']}" if found["particles"] else "exact"
        text = f"{found['seconds']:.0f} s, {found['gigabytes']:.1f} GB ({how})"
        text += f"; {_rate(found)}" if path in files and "error" not in found else ""
        yield Row(f"`{path.stem}`", text, "60 s, 2 GB", found["seconds"] <= 60 and found["gigabytes"] <= 2)


def transfer() -> Iterator[Row]:
    for name, system, size in (
        ("A linear loop of ten lags", linear_loop, 10),
        ("A gated copy", gated_copy, 1),
        ("The same among nine idle signals", gated_copy, 10),
    ):
        s, x, truth = system(np.random.default_rng(0), 10_000, size)
        found = _estimate(
            _saved("transfer", (s[None], x[None])), _present(), {"quantity": "transfer_entropy"}
        )
        text = f"{found['seconds']:.0f} s; {_rate(found)} of {truth / np.log(2):.3f}"
        yield Row(f"{name}, one direction", text, "30 s", found["seconds"] <= 30)


def gaps(files: Sequence[Path]) -> Iterator[Row]:
    cases, long_glm = recordings.simulated(), {"name": "glm", "stimulus_lags": 48, "history_lags": 48}
    for path, options, target in (
        (_saved("butterworth", cases["butterworth"]), {}, 0.02),
        (_saved("echo", cases["echo"]), {"model": long_glm}, 0.02),
        *((path, {}, 0.04) for path in files),
    ):
        found = _estimate(path, _present(), _ALL_TRIALS | options)
        share, error = (found["mi_plain"] - found["mi"]) / found["mi"], found["gap_stderr"] / found["mi"]
        yield Row(
            f"The gap at M=128, `{path.stem}`", f"{share:.1%} ± {error:.1%}", f"{target:.0%}", share < target
        )


def _rate(found: dict[str, Any]) -> str:
    return f"{with_error(found['rate_bits'], found['rate_bits_stderr'])} bit/{found['time_unit']}"


def _saved(name: str, pair: recordings.Pair, **more: Any) -> Path:
    np.savez(path := Path(_SCRATCH.name) / f"{name}.npz", s=pair[0], x=pair[1], **more)
    return path


@cache
def _release() -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(root := Path(_SCRATCH.name) / "release", filter="data")
    return _compiled(root, [{}])


@cache
def _present() -> Path:
    return _compiled(_ROOT, [{}, {"smc": {"proposal": "learned_twist"}}])


def _compiled(root: Path, options: list[dict[str, Any]]) -> Path:
    """Kernels compile once after an install, which is no part of an answer's time."""
    path = _saved("warm-up", tuple(each[:3000] for each in recordings.grasshopper()))
    for each in options:
        _estimate(path, root, each | {"model": "lstm", "trainer": {"max_epochs": 20}, "cross_fit": False})
    return root


def _estimate(path: Path, root: Path, options: dict[str, Any] | None = None) -> dict[str, Any]:
    script = Path(__file__).with_name("timed_call.py")
    printed, gigabytes = _watched([script, path.resolve(), json.dumps(options or {})], root)
    return json.loads(printed) | {"gigabytes": gigabytes}


def _watched(arguments: list[Any], root: Path) -> tuple[str, float]:
    """What Python prints, and the most memory that it and its workers held together (Linux only)."""
    environment, peak = os.environ | {"PYTHONPATH": str(root)}, 0.0
    with subprocess.Popen(
        [sys.executable, *arguments],
        env=environment,
        cwd=_SCRATCH.name,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        while True:
            try:
                printed = process.communicate(timeout=0.5)[0]
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, _gigabytes(process.pid))
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return printed, peak


def _gigabytes(pid: int | str) -> float:
    """Pages that processes share count once."""
    with suppress(OSError, IndexError):
        own = int(Path(f"/proc/{pid}/smaps_rollup").read_text().partition("Pss:")[2].split()[0]) / 2**20
        children = [
            each for path in Path(f"/proc/{pid}/task").glob("*/children") for each in path.read_text().split()
        ]
        return own + sum(map(_gigabytes, children))
    return 0.0
