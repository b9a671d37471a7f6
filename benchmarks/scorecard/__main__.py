"""Run mlpws with no options on recordings of known rate. An interrupted call goes on where it stopped."""

import argparse
from pathlib import Path

from benchmarks.scorecard.scoring import Checkout, summary
from benchmarks.scorecard.sources import add_source_options, recordings


def main() -> None:
    parser = argparse.ArgumentParser("make scorecard", description=__doc__)
    add_source_options(parser)
    parser.add_argument("--against", type=Path, help="another checkout, to run side by side")
    parser.add_argument("--store", type=Path, default=Path("outputs/scorecard"), help="of the outcomes")
    given = parser.parse_args()
    roots = [Path(__file__).parents[2], *([given.against] if given.against else [])]
    if not (roots[-1] / "mlpws").is_dir():
        parser.error(f"{roots[-1]} is not a checkout of mlpws")
    checkouts, rows = [Checkout(root, given.store) for root in roots], []
    for name, recording in recordings(given):
        rows.append([checkout.outcome(recording) for checkout in checkouts])
        found, words = " | ".join(map(str, rows[-1])), ", ".join(recording.words)
        truth = "" if recording.truth is None else f"{recording.truth:.3f}"
        print(f"{name:>5} {truth:>6} | {found} | {words}", flush=True)
    if not rows:
        parser.error("there is no recording to score")
    for root, outcomes in zip(roots, zip(*rows, strict=True), strict=True):
        print(f"{root}: {summary(outcomes)}")


if __name__ == "__main__":
    main()
