"""Measure what each part of the automatic search gains, by running mlpws without it.

Every recording is first run with all parts on. A part is then switched off on the recordings in which it was used, that
is, where it led a race or detected something. Elsewhere it only costs time.
An interrupted call goes on where it stopped.
"""

import argparse
import json
import logging
import os
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

import mlpws
from benchmarks.scorecard.recording import Recording
from benchmarks.scorecard.scoring import Outcome
from benchmarks.scorecard.sources import add_source_options, recordings
from mlpws.core import parts
from mlpws.core.digests import code_digest, digest
from mlpws.core.parts import Part
from mlpws.problems.series.parts import PARTS
from mlpws.runtime.files import write_json


@dataclass(frozen=True)
class Run:
    """One estimate, with the parts that it used and the processor seconds that each took."""

    outcome: Outcome
    used: list[str]
    seconds: dict[str, float]


class _Listener(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.used, self.seconds = set[str](), Counter[str]()

    def emit(self, record: logging.LogRecord) -> None:
        facts = vars(record)
        if "seconds" in facts:
            self.seconds[facts["part"]] += facts["seconds"]
        else:
            self.used.add(facts["part"])


def run(recording: Recording, without: Sequence[str] = ()) -> Run:
    """Estimate in this process, so that its log holds all the parts. That needs a single core."""
    listener, started = _Listener(), time.process_time()
    os.environ[parts.SWITCH] = ",".join(without)
    parts.LOG.disabled = False  # as an earlier run of the command line may have left it
    parts.LOG.setLevel(logging.DEBUG)
    parts.LOG.addHandler(listener)
    try:
        result = getattr(mlpws, recording.function)(*recording.trials, progress=False)
        rate, stderr, error, is_withheld = result.rate_bits, result.rate_bits_stderr, "", result.trust == "no"
    except mlpws.MlpwsError as failure:
        rate, stderr, error, is_withheld = 0.0, 0.0, str(failure), False
    finally:
        parts.LOG.removeHandler(listener)
        del os.environ[parts.SWITCH]
    outcome = Outcome(recording.truth, rate, stderr, time.process_time() - started, error, is_withheld)
    return Run(outcome, sorted(listener.used), dict(listener.seconds))


def stored_run(store: Path, recording: Recording, without: Sequence[str] = ()) -> Run:
    """Return the run that the present code has stored, or else make and store it."""
    path = store / code_digest() / f"{digest(recording.s, recording.x, sorted(without))}.json"
    if not path.exists():
        write_json(path, asdict(found := run(recording, without)))
        print(f"{recording.words[0][:24]:24} {found.outcome} {' '.join(without)}", flush=True)
    stored = json.loads(path.read_text("utf-8"))
    return Run(Outcome(**stored["outcome"]), stored["used"], stored["seconds"])


def row(group: Sequence[Part], runs: Sequence[tuple[Recording, Run]], store: Path, most: int) -> str:
    """Switch a group of parts off on at most so many of the quickest recordings that used one, and sum that up."""
    names = [part.name for part in group]
    users = [each for each in runs if set(names) & set(each[1].used)]
    users.sort(key=lambda each: each[1].outcome.seconds)
    pairs = [
        (whole.outcome, stored_run(store, recording, names).outcome) for recording, whole in users[:most]
    ]
    shares = [sum(whole.seconds.get(name, 0) for name in names) / whole.outcome.seconds for _, whole in runs]
    time_spent = f"{np.mean(shares):.1%}" if any(shares) else ""
    cells = (
        " + ".join(f"`{name}`" for name in names),
        str(len(users)),
        time_spent,
        str(len(pairs)),
        *changes(pairs),
    )
    return f"| {' | '.join(cells)} |"


def changes(pairs: Sequence[tuple[Outcome, Outcome]]) -> tuple[str, str]:
    """Return the mean and the largest change of the rate, in its standard errors, from runs with and without a part."""
    if not pairs:
        return "", ""
    in_errors = np.array([(without.rate - whole.rate) / max(whole.stderr, 1e-12) for whole, without in pairs])
    mean = f"{in_errors.mean():+.1f}"
    if len(pairs) > 1:
        mean += f" ± {in_errors.std(ddof=1) / np.sqrt(len(pairs)):.1f}"
    return mean, f"{max(in_errors, key=abs):+.1f}"


def main() -> None:
    parser = argparse.ArgumentParser("make ablation", description=__doc__)
    add_source_options(parser)
    parser.add_argument(
        "--parts",
        nargs="*",
        help="names, or names joined by + to switch off together; by default, each part alone",
    )
    parser.add_argument("--most", type=int, default=8, help="recordings to run again for each part")
    parser.add_argument("--store", type=Path, default=Path("outputs/ablation"), help="of the outcomes")
    given, known = parser.parse_args(), {part.name: part for part in PARTS}
    groups = [each.split("+") for each in (known if given.parts is None else given.parts)]
    if unknown := {name for group in groups for name in group} - set(known):
        parser.error(f"there is no part {min(unknown)}; the parts are {', '.join(known)}")
    runs = [(recording, stored_run(given.store, recording)) for _, recording in recordings(given)]
    if not runs:
        parser.error("there is no recording to run")
    rows = [row([known[name] for name in group], runs, given.store, given.most) for group in groups]
    print(f"| Part | Used in, of {len(runs)} | Time | Run without | Mean change | Largest |")
    print("|---|---|---|---|---|---|", *rows, sep="\n")


if __name__ == "__main__":
    main()
