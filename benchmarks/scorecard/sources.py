"""The recordings that the scorecard and the ablation run on: random draws, and a folder of files."""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.recordings import simulated
from benchmarks.scorecard import draws, structured
from benchmarks.scorecard.recording import Recording

STIMULI = {"noise": draws.draw, "structured": structured.draw}


def add_source_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--stimuli", nargs="*", choices=STIMULI, default=list(STIMULI))
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 30], metavar=("FIRST", "END"))
    parser.add_argument("--kinds", action="store_true", help="add one recording of each kind that labs make")
    parser.add_argument(
        "--folder",
        type=Path,
        help="NPZ files with s and x, time first or second; and, if known, the truth in bits a step and its function",
    )


def recordings(given: argparse.Namespace) -> Iterator[tuple[str, Recording]]:
    """Yield the recordings that the options name, each with a short name."""
    for kind, seed in itertools.product(given.stimuli, range(*given.seeds)):
        yield str(seed), STIMULI[kind](seed)
    for name, pair in simulated().items() if given.kinds else ():
        s, x = (each[..., None] if each.ndim < 3 else each for each in pair)
        yield name, Recording(s, x, None, (name,))
    for path in sorted(given.folder.glob("*.npz")) if given.folder else ():
        with np.load(path) as file:
            if missing := {"s", "x"} - set(file):
                raise SystemExit(f"{path} lacks {' and '.join(sorted(missing))}.")
            s, x = (file[name][:, None] if file[name].ndim == 1 else file[name] for name in "sx")
            truth = float(file["truth"]) if "truth" in file else None
            yield path.stem, Recording(s, x, truth, (path.name,), str(file.get("function", "estimate")))
