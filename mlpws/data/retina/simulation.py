"""`python -m mlpws.data.retina.simulation FILE`: a simulated recording in place of the real one."""

import argparse
from pathlib import Path

from mlpws.io.readers.retina import write_retina
from mlpws.simulators.retina.simulation import CELLS, FULL_REPEATS, simulate_retina

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the simulated retina in the real file's layout.")
    parser.add_argument("path", type=Path)
    parser.add_argument("--repeats", type=int, default=FULL_REPEATS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    write_retina(simulate_retina(range(CELLS), arguments.repeats, arguments.seed), arguments.path)
