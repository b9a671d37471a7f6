"""The time to an answer with no options, and the gap of its filter. Every call has a process of its own."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import recordings
from benchmarks.timing import Row
from benchmarks.watching import timed_call
from mlpws.io.reporting.summary import with_error

_SCRATCH = tempfile.TemporaryDirectory()
_MOST_SECONDS = 180  # after which a call is stopped
_ALL_TRIALS = {"particles": 128, "smc": {"plain_trials": 10**6}}


def with_no_options(files: Sequence[Path]) -> Iterator[Row]:
    for path in [*(saved(name, pair) for name, pair in recordings.simulated().items()), *files]:
        found = timed_call(path, "estimate", "s, x, dt", most_seconds=_MOST_SECONDS)
        how = "refused" if "error" in found else f"M={found['particles']}" if found["particles"] else "exact"
        text = f"{found['seconds']:.0f} s, {found['gigabytes']:.1f} GB ({how})"
        text += f"; {rate_text(found)}" if path in files and "error" not in found else ""
        yield Row(f"`{path.stem}`", text, "60 s, 2 GB", found["seconds"] <= 60 and found["gigabytes"] <= 2)


def gaps(files: Sequence[Path]) -> Iterator[Row]:
    cases, long_glm = recordings.simulated(), {"name": "glm", "stimulus_lags": 48, "history_lags": 48}
    for path, options, target in (
        (saved("butterworth", cases["butterworth"]), {}, 0.02),
        (saved("echo", cases["echo"]), {"model": long_glm}, 0.02),
        *((path, {}, 0.04) for path in files),
    ):
        found = timed_call(path, "estimate", f"s, x, dt, **{_ALL_TRIALS | options}")
        share, error = (found["mi_plain"] - found["mi"]) / found["mi"], found["gap_stderr"] / found["mi"]
        yield Row(
            f"The gap at M=128, `{path.stem}`", f"{share:.1%} ± {error:.1%}", f"{target:.0%}", share < target
        )


def rate_text(found: dict[str, Any]) -> str:
    """Return the rate of a `timed_call` with its error."""
    if "error" in found:
        return "no result"
    return f"{with_error(found['rate_bits'], found['rate_bits_stderr'])} bit/{found['time_unit']}"


def saved(name: str, pair: recordings.Pair) -> Path:
    """Write a stimulus and a response to a file that lasts as long as this process."""
    np.savez(path := Path(_SCRATCH.name) / f"{name}.npz", s=pair[0], x=pair[1])
    return path
