"""The plain filter's bias against 1/M, and the pinned filter's beside it."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mlpws.api.loading import load_result
from mlpws.cli.figures.curves import title_retina
from mlpws.cli.figures.tables import finished_jobs, one_job, write_table
from mlpws.io.reporting.plots import extrapolation_figure
from mlpws.io.reporting.result_files import CURVE_FILE, LADDER_FILE
from mlpws.runtime.files import write_text
from mlpws.runtime.resuming.status import RESULT_FILE

_LENGTHS_KEPT = 40  # about so many, since a row for every step would make the kept tables large


def gather(sweep: Path, folder: Path) -> None:
    job = one_job(finished_jobs(sweep, "smc.name"), "smc.name", "extrapolate")
    length = load_result(job).length
    spacing = max(length // _LENGTHS_KEPT, 1)
    for name in (CURVE_FILE, LADDER_FILE):
        table = pd.read_csv(job / name)
        write_table(table[(length - table["step"]) % spacing == 0], folder / name)
    write_text(folder / RESULT_FILE, (job / RESULT_FILE).read_text("utf-8"))


def draw(folder: Path) -> dict[str, Figure]:
    result = load_result(folder)
    assert result.ladder
    figure = extrapolation_figure(result, result.ladder)
    title_retina(figure, result.simulated)
    return {"figure": figure}
