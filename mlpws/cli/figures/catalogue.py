"""Each preset's figure, and the way from its sweep to its tables and pictures."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import yaml
from matplotlib.figure import Figure

from mlpws.cli.figures import (
    bias,
    cells,
    example1,
    example2,
    example3,
    network,
    nonlinearity,
    retina,
    retina_training,
    transfer,
)
from mlpws.cli.packaged_config import CONF
from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.table import read_sweep
from mlpws.core.errors import MlpwsError
from mlpws.io.reporting.plots import save_figure


class PresetFigure(NamedTuple):
    gather: Callable[[Path, Path], None]  # from a sweep's directory, into a folder of tables
    draw: Callable[[Path], dict[str, Figure]]  # from that folder


FIGURES = {
    "bias": PresetFigure(bias.gather, bias.draw),
    "cells": PresetFigure(cells.gather, cells.draw),
    "example1": PresetFigure(example1.gather, example1.draw),
    "example2_alpha": PresetFigure(example2.gather, example2.draw_against_gain),
    "example2_beta": PresetFigure(example2.gather, example2.draw_against_nonlinearity),
    "example3": PresetFigure(example3.gather, example3.draw),
    "network": PresetFigure(network.gather, network.draw),
    "nonlinearity": PresetFigure(example2.gather, nonlinearity.draw),
    "retina": PresetFigure(retina.gather, retina.draw),
    "retina_training": PresetFigure(retina_training.gather, retina_training.draw),
    "transfer": PresetFigure(transfer.gather, transfer.draw),
}


def draw_sweep(preset: str, sweep: Path, folder: Path) -> list[Path]:
    """Write the tables and the pictures of a preset's finished sweep into `folder`, and return the PNG files."""
    _refuse_further_options(preset, sweep)
    try:
        FIGURES[preset].gather(sweep, folder)
        return draw_tables(preset, folder, folder)
    except MlpwsError:
        raise
    except (LookupError, TypeError, ValueError, FileNotFoundError) as error:
        # The command may have changed the dataset, the task or the estimator of the preset's jobs.
        raise MlpwsError(
            f"The jobs of {sweep} lack something that the figure of experiment={preset} needs ({error})."
        ) from error


def draw_tables(preset: str, tables: Path, folder: Path) -> list[Path]:
    """Draw a preset's pictures from the folder of its `tables`, as PNG and PDF, and return the PNG files."""
    pictures = []
    for stem, figure in FIGURES[preset].draw(tables).items():
        for suffix in ("png", "pdf"):
            save_figure(figure, folder / f"{stem}.{suffix}")
        pictures.append(folder / f"{stem}.png")
    return pictures


def _refuse_further_options(preset: str, sweep: Path) -> None:
    """Refuse a sweep that varies an option which the preset does not, since a curve would average over its values."""
    config = yaml.safe_load((CONF / "experiment" / f"{preset}.yaml").read_text("utf-8"))
    planned = {"seed", *(key for grid in config["hydra"]["sweeper"]["grids"] for key in grid)}
    table = read_sweep(SweepDirectory(sweep))
    for key in table.swept:
        if key not in planned and len({row[key] for row in table.rows} - {None}) > 1:
            raise MlpwsError(
                f"The figure of experiment={preset} has no place for several values of {key}; run a sweep for each."
            )
