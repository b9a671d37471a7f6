"""Draw the figures from their tables, after gathering those from a sweep if one is given."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from mlpws.core.errors import MlpwsError
from mlpws.io.reporting.plots import save_figure

HERE = Path(__file__).parent
NAMES = sorted(path.parent.name for path in HERE.glob("*/figure.py"))


def redraw(name: str, sweep: Path | None, into: Path) -> None:
    """Write an experiment's figures into its folder under `into`: of the sweep, or else of the kept tables."""
    experiment = import_module(f"experiments.{name}.figure")
    folder = into / name
    if sweep:
        experiment.gather(sweep, folder)
    for stem, figure in experiment.draw(folder if sweep else HERE / name).items():
        for suffix in ("png", "pdf"):
            save_figure(figure, folder / f"{stem}.{suffix}")
        print(f"{folder / stem}.png and .pdf")


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments", description=__doc__)
    parser.add_argument("name", nargs="?", choices=NAMES, help="by default, all")
    parser.add_argument("--sweep", type=Path, help="the directory of a sweep of experiment=NAME")
    parser.add_argument("--into", type=Path, default=HERE, help="where to put the experiment's folder")
    given = parser.parse_args()
    if given.sweep and not given.name:
        parser.error("--sweep needs the name of its experiment")
    try:
        for name in [given.name] if given.name else NAMES:
            redraw(name, given.sweep, given.into)
    except MlpwsError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
