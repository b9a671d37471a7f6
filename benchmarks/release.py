"""The time to an answer with no options, beside that of release 0.4. Every call has a process of its own.

Each outcome is kept under its code, its data and its call. So a comparison that is cut short goes on where it stopped,
and after a change of the code only the present is run again. Delete `outputs/bench` to measure all anew.
"""

import io
import json
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import recordings
from benchmarks.answers import rate_text, saved
from benchmarks.scorecard.draws import draw
from benchmarks.timing import Row, median_seconds
from benchmarks.watching import ROOT, timed_call, watched
from mlpws.core.digests import code_digest, digest

RELEASE = "5a38a12"
_KEPT = ROOT / "outputs/bench"
_MOST_SECONDS = 1800  # after which a call is stopped
_FIRST_UNITS = 50

Outcome = dict[str, Any]


def against_release(files: Sequence[Path], seeds: range) -> Iterator[Row]:
    """Compare on the `files`, and on the scorecard's draws of these `seeds`."""
    drawn = {seed: draw(seed) for seed in seeds}
    paths = [saved(f"draw {seed}", (each.s[None], each.x[None])) for seed, each in drawn.items()]
    speeds, process_speeds = [], []
    for path in (*files, *paths):
        old, new = _both(path, "s, x, dt")
        if old.get("error", "stopped") != "stopped":  # a refusal says nothing of its speed
            text = f"{new['seconds']:.0f} s, {rate_text(new)}; release 0.4 refuses it"
            yield Row(f"`{path.stem}`", text, "an answer", "error" not in new)
            continue
        speeds.append(old["seconds"] / new["seconds"])
        process_speeds.append(old["process_seconds"] / new["process_seconds"])
        yield _compared(f"`{path.stem}`", old, new, 1)
    if speeds:
        mean = statistics.geometric_mean(speeds)
        text = f"{mean:.1f}x sooner; {statistics.geometric_mean(process_speeds):.1f}x with the imports"
        yield Row(f"The geometric mean of these {len(speeds)}", text, "3x", mean >= 3)


def population(path: Path | None) -> Iterator[Row]:
    """Time a file of one long recording, whose `x` is `[time, unit]`: its first units, and then all of them."""
    if path is None:
        return
    old, new = _both(path, f"s[None], x[None, :, :{_FIRST_UNITS}], dt")
    yield _compared(f"The first {_FIRST_UNITS} units of `{path.stem}`", old, new, 4)
    found = _outcome(path, "cell_rates", "s[None], x[None], dt", ROOT)
    text = f"{found['seconds']:.0f} s, {found['gigabytes']:.1f} GB; {rate_text(found)}"
    is_met = "error" not in found and found["seconds"] <= 600 and found["gigabytes"] <= 4
    yield Row("All its units, each alone and together", text, "600 s, 4 GB", is_met)


def first_example() -> Iterator[Row]:
    """Time the README's example as a whole process: with no kernel compiled, and then with all."""
    script = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0]
    times = []
    for root in (_release(), ROOT):
        with tempfile.TemporaryDirectory() as copy:
            for name in ("mlpws", "conf"):
                shutil.copytree(root / name, Path(copy, name), ignore=shutil.ignore_patterns("__pycache__"))
            subprocess.run([sys.executable, "-m", "compileall", "-q", copy], check=True)  # as an install does
            call = partial(watched, ["-c", script], Path(copy))
            times.append([median_seconds(call, repeats=count)[0] for count in (1, 3)])
    for name, old, new in zip(("first", "later"), *times, strict=True):
        text = f"{old / new:.1f}x sooner ({new:.1f} against {old:.1f} s)"
        yield Row(f"The README's first example, {name} call", text, "no slower", new <= old)


def _compared(work: str, old: Outcome, new: Outcome, least_speed: float) -> Row:
    speed = old["seconds"] / new["seconds"]
    text = f"{speed:.1f}x sooner ({new['seconds']:.1f} against {old['seconds']:.1f} s); "
    text += f"{rate_text(new)} against {rate_text(old)}"
    is_met = speed >= least_speed and "error" not in new
    if is_met and "error" not in old:
        stderr = np.hypot(old["rate_bits_stderr"], new["rate_bits_stderr"])
        is_met = bool(old["rate_bits"] - new["rate_bits"] <= 2 * stderr)
    return Row(work, text, f"{least_speed}x, and not two errors lower", is_met)


def _both(path: Path, arguments: str) -> tuple[Outcome, Outcome]:
    """Return the estimate of the release, and that of the present code."""
    return _outcome(path, "estimate", arguments, _release()), _outcome(path, "estimate", arguments, ROOT)


def _outcome(path: Path, function: str, arguments: str, root: Path) -> Outcome:
    """Return the outcome of a call as it was kept, or else make the call and keep its outcome."""
    with np.load(path) as file:
        name = digest(code_digest() if root == ROOT else RELEASE, function, arguments, *file.values())
    kept = _KEPT / f"{name}.json"
    if not kept.exists():
        _compile_kernels(root)
        outcome = timed_call(path, function, arguments, root, _MOST_SECONDS)
        kept.write_text(json.dumps(outcome), "utf-8")
    return json.loads(kept.read_text("utf-8"))


def _release() -> Path:
    """Return the folder of the release, which is unpacked once."""
    root = _KEPT / RELEASE
    if not root.exists():
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True
        ).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(unfinished := root.with_suffix(".part"), filter="data")
        unfinished.rename(root)
    return root


@cache
def _compile_kernels(root: Path) -> None:
    """Run the usual kernels. They compile once after an install, which is no part of an answer's time."""
    path = saved("warm-up", tuple(each[:3000] for each in recordings.grasshopper()))
    lstm = "model='lstm', trainer={'max_epochs': 20}, cross_fit=False"
    for options in (lstm, f"{lstm}, smc={{'proposal': 'learned_twist'}}", ""):
        timed_call(path, "estimate", f"s, x, {options}", root)
