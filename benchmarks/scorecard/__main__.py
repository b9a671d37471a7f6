"""Run mlpws with no options on recordings of known rate. An interrupted call goes on where it stopped."""

import argparse
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.scorecard import draws, structured
from benchmarks.scorecard.recording import Recording
from benchmarks.scorecard.scoring import Checkout, summary

STIMULI = {"noise": draws.draw, "structured": structured.draw}


def recordings(stimuli: Sequence[str], seeds: range, folder: Path | None) -> Iterator[tuple[str, Recording]]:
    for kind, seed in itertools.product(stimuli, seeds):
        yield str(seed), STIMULI[kind](seed)
    for path in sorted(folder.glob("*.npz")) if folder else ():
        with np.load(path) as file:
            if missing := {"s", "x", "truth"} - set(file):
                raise SystemExit(f"{path} lacks {' and '.join(sorted(missing))}.")
            s, x = (file[name][:, None] if file[name].ndim == 1 else file[name] for name in "sx")
            yield path.stem, Recording(s, x, float(file["truth"]), (path.name,))


def main() -> None:
    parser = argparse.ArgumentParser("make scorecard", description=__doc__)
    parser.add_argument("--stimuli", nargs="+", choices=STIMULI, default=list(STIMULI))
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 30], metavar=("FIRST", "END"))
    parser.add_argument(
        "--folder", type=Path, help="NPZ files with s and x, time first or second, and truth in bits a step"
    )
    parser.add_argument("--against", type=Path, help="another checkout, to run side by side")
    parser.add_argument("--store", type=Path, default=Path("outputs/scorecard"), help="of the outcomes")
    given = parser.parse_args()
    roots = [Path(__file__).parents[2], *([given.against] if given.against else [])]
    if not (roots[-1] / "mlpws").is_dir():
        parser.error(f"{roots[-1]} is not a checkout of mlpws")
    checkouts, rows = [Checkout(root, given.store) for root in roots], []
    for name, recording in recordings(given.stimuli, range(*given.seeds), given.folder):
        rows.append([checkout.outcome(recording) for checkout in checkouts])
        found, words = " | ".join(map(str, rows[-1])), ", ".join(recording.words)
        print(f"{name:>5} {recording.truth:6.3f} | {found} | {words}", flush=True)
    if not rows:
        parser.error("there is no recording to score")
    for root, outcomes in zip(roots, zip(*rows, strict=True), strict=True):
        print(f"{root}: {summary(outcomes)}")


if __name__ == "__main__":
    main()
