"""Draw the kept figures from their tables, after renewing those from a sweep if one is given."""

import argparse
import sys
from pathlib import Path

from mlpws.cli.figures.catalogue import FIGURES, draw_sweep, draw_tables
from mlpws.core.errors import MlpwsError

HERE = Path(__file__).parent


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments", description=__doc__)
    parser.add_argument("name", nargs="?", choices=FIGURES, help="by default, all")
    parser.add_argument("--sweep", type=Path, help="the directory of a sweep of experiment=NAME")
    parser.add_argument("--into", type=Path, default=HERE, help="where to put the experiment's folder")
    given = parser.parse_args()
    if given.sweep and not given.name:
        parser.error("--sweep needs the name of its experiment")
    try:
        for name in [given.name] if given.name else FIGURES:
            if given.sweep:
                pictures = draw_sweep(name, given.sweep, given.into / name)
            else:
                pictures = draw_tables(name, HERE / name, given.into / name)
            print(*pictures, sep="\n")
    except MlpwsError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
