"""Write the grasshopper's recording as a CSV of 1 ms bins."""

import argparse
from pathlib import Path

import numpy as np

from mlpws.datasets import grasshopper


def write_bins(path: Path) -> None:
    recording = grasshopper()
    path.parent.mkdir(parents=True, exist_ok=True)
    table = np.hstack([recording.s[0], recording.x[0]])
    np.savetxt(path, table, fmt=("%.9g", "%d"), delimiter=",", header="log_amplitude,spikes", comments="")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", type=Path)
    write_bins(parser.parse_args().csv)
