"""The time to an answer with no options, beside that of release 0.3. Every call has a process of its own."""

import io
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import recordings
from benchmarks.scorecard.draws import draw
from benchmarks.timing import Row, median_seconds
from experiments.transfer.signals import gated_copy, linear_loop
from mlpws.io.reporting.summary import with_error

RELEASE = "7958cef"
_ROOT = Path(__file__).parents[1]
_SCRATCH = tempfile.TemporaryDirectory()
_MOST_SECONDS = 180  # after which a call is stopped
_ALL_TRIALS = {"particles": 128, "smc": {"plain_trials": 10**6}}


def against_release(files: Sequence[Path], seeds: range) -> Iterator[Row]:
    """On the `files`, and on the scorecard's draws."""
    drawn = {seed: draw(seed) for seed in seeds}
    paths = [_saved(f"draw {seed}", (each.s[None], each.x[None])) for seed, each in drawn.items()]
    speeds, process_speeds = [], []
    for path in (*files, *paths):
        old, new = (_estimate(path, root) for root in (_release(), _present()))
        if old.get("error", "stopped") != "stopped":  # which says nothing of its speed
            text = f"{new['seconds']:.0f} s, {_rate(new)}; release 0.3 fails"
            yield Row(f"`{path.stem}`", text, "60 s", new["seconds"] <= 60 and "error" not in new)
            continue
        speeds.append(old["seconds"] / new["seconds"])
        process_speeds.append(old["process_seconds"] / new["process_seconds"])
        text = f"{speeds[-1]:.1f}x sooner ({new['seconds']:.1f} against {old['seconds']:.1f} s); "
        text += f"{_rate(new)} against {_rate(old)}"
        is_met = speeds[-1] >= 1 and new["seconds"] <= 60 and "error" not in new
        if is_met and "error" not in old:
            is_met = old["rate_bits"] - new["rate_bits"] <= 2 * np.hypot(
                *(each["rate_bits_stderr"] for each in (old, new))
            )
        yield Row(f"`{path.stem}`, against release 0.3", text, "no slower, no lower, 60 s", is_met)
    mean = statistics.geometric_mean(speeds)
    text = f"{mean:.1f}x sooner; {statistics.geometric_mean(process_speeds):.1f}x with the imports"
    yield Row(f"The geometric mean of these {len(speeds)}", text, "4x", mean >= 4)


def first_example() -> Iterator[Row]:
    """The README's, as a whole process: with no kernel compiled, and then with all."""
    script = re.findall(r"```python\n(.*?)```", (_ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0]
    times = []
    for root in (_unpacked(), _ROOT):
        copy = Path(tempfile.mkdtemp(dir=_SCRATCH.name))
        for name in ("mlpws", "conf"):
            shutil.copytree(root / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        subprocess.run([sys.executable, "-m", "compileall", "-q", copy], check=True)  # as an install does
        call = partial(_watched, ["-c", script], copy)
        times.append([median_seconds(call, repeats=count)[0] for count in (1, 3)])
    for name, old, new in zip(("first", "later"), *times, strict=True):
        text = f"{old / new:.1f}x sooner ({new:.1f} against {old:.1f} s)"
        yield Row(f"The README's first example, {name} call", text, "3x", old / new >= 3)


def scale() -> Iterator[Row]:
    """Poisson cells under one smooth stimulus."""
    for sizes in ([(10**4, 1), (10**5, 1), (12 * 10**4, 1), (10**6, 1)], [(20_000, 10), (20_000, 100)]):
        before = None
        for steps, cells in sizes:
            found = _estimate(_saved("scale", recordings.poisson_cells(steps, cells)), _present())
            cost, error = found["seconds"] / steps / cells, found["rate_bits_stderr"] / found["rate_bits"]
            text = f"{found['seconds']:.0f} s, {found['gigabytes']:.1f} GB; {_rate(found)}"
            is_met = found["gigabytes"] < 2 and (
                not before or (cost <= 1.15 * before[0] and error <= before[1])
            )
            yield Row(f"{steps:,} steps of {cells} cell(s)", text, "linear, 2 GB, no larger error", is_met)
            before = cost, error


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
    if "error" in found:
        return "no result"
    return f"{with_error(found['rate_bits'], found['rate_bits_stderr'])} bit/{found['time_unit']}"


def _saved(name: str, pair: recordings.Pair, **more: Any) -> Path:
    np.savez(path := Path(_SCRATCH.name) / f"{name}.npz", s=pair[0], x=pair[1], **more)
    return path


@cache
def _unpacked() -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(root := Path(_SCRATCH.name) / "release", filter="data")
    return root


@cache
def _release() -> Path:
    return _compiled(_unpacked())


@cache
def _present() -> Path:
    return _compiled(_ROOT)


def _compiled(root: Path) -> Path:
    """Kernels compile once after an install, which is no part of an answer's time."""
    path = _saved("warm-up", tuple(each[:3000] for each in recordings.grasshopper()))
    for each in ({}, {"smc": {"proposal": "learned_twist"}}):
        _estimate(path, root, each | {"model": "lstm", "trainer": {"max_epochs": 20}, "cross_fit": False})
    _estimate(path, root)
    return root


def _estimate(path: Path, root: Path, options: dict[str, Any] | None = None) -> dict[str, Any]:
    script, started = Path(__file__).with_name("timed_call.py"), time.perf_counter()
    printed, gigabytes = _watched(
        [script, path.resolve(), json.dumps(options or {})], root, _MOST_SECONDS + 5
    )
    found = json.loads(printed) if printed else {"error": "stopped", "seconds": _MOST_SECONDS}
    return found | {"gigabytes": gigabytes, "process_seconds": time.perf_counter() - started}


def _watched(arguments: list[Any], root: Path, most_seconds: float = np.inf) -> tuple[str, float]:
    """What Python prints, and the most memory that it and its workers held together (Linux only)."""
    environment, peak, started = os.environ | {"PYTHONPATH": str(root)}, 0.0, time.monotonic()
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
                if time.monotonic() - started > most_seconds:
                    process.kill()
                    return "", peak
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
