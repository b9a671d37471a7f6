"""Running a checkout on recordings, keeping each outcome, and summing them up."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from benchmarks.scorecard.recording import Recording
from mlpws.core.digests import digest
from mlpws.runtime.files import write_json

_TIMED_CALL = Path(__file__).parents[1] / "timed_call.py"


@dataclass(frozen=True)
class Outcome:
    truth: float | None
    rate: float  # zero where the run failed
    stderr: float
    seconds: float
    error: str = ""
    is_withheld: bool = False  # whether the result says that it is no number to quote

    @property
    def is_too_high(self) -> bool:
        """By three errors, beyond the 3% that the truth itself may be off. A huge error excuses nothing."""
        if self.truth is None:
            return False
        limit = 1.03 * self.truth + 3 * min(self.stderr, 0.05 * self.truth + 0.003) + 1e-4
        return self.rate > limit and not self.is_withheld

    @property
    def share(self) -> float | None:
        """Of the truth. None where there is nothing to find, or where the rate is too high or withheld."""
        if not self.truth or self.is_too_high or self.is_withheld:
            return None
        return float(np.clip(self.rate / self.truth, 0, 1))

    def __str__(self) -> str:
        marks = {"TOO HIGH": self.is_too_high, "FAILED": self.error, "WITHHELD": self.is_withheld}
        mark = next((word for word, applies in marks.items() if applies), "")
        return f"{self.rate:7.3f} ± {self.stderr:5.3f} {self.seconds:4.0f} s {mark:8}"


@dataclass(frozen=True)
class Checkout:
    """Its outcomes are kept under a digest of its code, so those of other code are never taken for them."""

    root: Path
    store: Path

    @cached_property
    def _folder(self) -> Path:
        return self.store / digest(*(path.read_bytes() for path in sorted(self.root.glob("mlpws/**/*.py"))))

    def outcome(self, recording: Recording) -> Outcome:
        path = self._folder / f"{digest(recording.s, recording.x, recording.truth)}.json"
        if not path.exists():
            _compile_kernels(self)
            write_json(path, asdict(self.run(recording)))
        return Outcome(**json.loads(path.read_text("utf-8")))

    def run(self, recording: Recording, **options: object) -> Outcome:
        """In a process of its own, as a user's first call is."""
        s, x = recording.trials
        with tempfile.TemporaryDirectory() as scratch:
            np.savez(file := Path(scratch) / "recording.npz", s=s, x=x)
            done = subprocess.run(
                [sys.executable, _TIMED_CALL, file, recording.function, f"s, x, **{options!r}"],
                env=os.environ | {"PYTHONPATH": str(self.root.resolve())},
                capture_output=True,
                text=True,
            )
        if done.returncode:  # not kept, so that the next call tries again
            sys.exit(f"{self.root} crashed on {', '.join(recording.words)}:\n{done.stderr}")
        found = json.loads(done.stdout.splitlines()[-1])
        rate, stderr = found.get("rate_bits", 0.0), found.get("rate_bits_stderr", 0.0)
        error, is_withheld = found.get("error", ""), found.get("trust") == "no"
        return Outcome(recording.truth, rate, stderr, found["seconds"], error, is_withheld)


@cache
def _compile_kernels(checkout: Checkout) -> None:
    """That happens once after an install, and is no part of an answer's time."""
    s, noise = np.random.default_rng(0).normal(size=(2, 3000, 1))
    recording = Recording(np.exp(s * np.abs(np.roll(s, 1)) ** 0.5).round(6), 1.0 * (s > noise), 0.0)
    checkout.run(recording, model="lstm", trainer={"max_epochs": 5}, cross_fit=False)
    checkout.run(recording, model="mlp", smc={"proposal": "learned_twist", "particles": 32}, cross_fit=False)


def summary(outcomes: Sequence[Outcome]) -> str:
    shares = [each.share for each in outcomes if each.share is not None]
    seconds = np.array([each.seconds for each in outcomes])
    high, failed = sum(each.is_too_high for each in outcomes), sum(bool(each.error) for each in outcomes)
    withheld = sum(each.is_withheld for each in outcomes)
    text = f"{high} of {len(outcomes)} too high, {failed} failed, {withheld} withheld; "
    if shares:
        text += f"share of the truth: mean {np.mean(shares):.3f}, "
        text += f"tenth percentile {np.quantile(shares, 0.1):.3f}; "
    return text + f"time: {seconds.sum():.0f} s in all, geometric mean {np.exp(np.log(seconds).mean()):.1f} s"
