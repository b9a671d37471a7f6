"""Ending the sweep of a preset, such as `experiment=example3`, with that preset's own figure."""

from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.table import SweepTable
from mlpws.core.errors import MlpwsError
from mlpws.runtime.resuming.status import read_status

_FOLDER = "figures"  # in the sweep's directory


def draw_preset_figure(sweep: SweepDirectory, table: SweepTable) -> None:
    """Draw the figure if the sweep is of one of our presets, and say where it is or why there is none."""
    preset = _preset_of(sweep, table)
    if preset is None:
        return
    from mlpws.cli.figures.catalogue import FIGURES, draw_sweep  # which loads torch

    if preset not in FIGURES:  # and so is one of the user's
        return
    folder = sweep.path / _FOLDER
    is_from_before = folder.exists()
    try:
        pictures = draw_sweep(preset, sweep.path, folder)
    except MlpwsError as error:
        caution = f" The pictures in {folder} are from an earlier command." if is_from_before else ""
        print(f"  No figure: {error}{caution}", flush=True)
    else:
        print(f"  Figure: {', '.join(map(str, pictures))}", flush=True)


def _preset_of(sweep: SweepDirectory, table: SweepTable) -> str | None:
    """Return the value of `experiment` that the jobs share, if they have one."""
    status = read_status(sweep.path / table.rows[0]["job"])
    if status is None or "experiment" in table.swept:
        return None
    options = dict(override.partition("=")[::2] for override in status.overrides)
    return options.get("experiment")
