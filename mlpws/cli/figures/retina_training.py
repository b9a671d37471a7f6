"""The quality of the retina's models against the epoch, and against the number of training windows."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.cli.figures.curves import title_retina
from mlpws.cli.figures.tables import finished_jobs, write_table
from mlpws.cli.sweeps.plot import mean_curve
from mlpws.core.wording import counted
from mlpws.io.reporting.plots import BLUE, GREY, ORANGE, draw_band, panels
from mlpws.questions.cells.plots import MEASURE_LABELS

_STYLES: dict[str, dict[str, Any]] = {
    "single cell": {"color": BLUE, "marker": "o"},
    "population": {"color": ORANGE, "marker": "s"},
}
# Where a model is as good as one half of the data, and where it is as good as a constant rate.
_BASELINES = {"mean_r_ratio": 1, "mean_bits_per_spike": 0}


def gather(sweep: Path, folder: Path) -> None:
    sizes, epochs = [], []
    for _, job in finished_jobs(sweep, "seed").iterrows():
        model = "single cell" if len(pd.read_csv(job["path"] / "validation.csv")) == 1 else "population"
        labels = {"model": model, "seed": job["seed"], "simulated": job["simulated"]}
        sizes.append(pd.read_csv(job["path"] / "training_size.csv").assign(**labels))
        epochs.append(pd.read_csv(job["path"] / "by_epoch.csv").assign(**labels))
    write_table(pd.concat(sizes), folder / "sizes.csv")
    write_table(pd.concat(epochs), folder / "epochs.csv")


def draw(folder: Path) -> dict[str, Figure]:
    sizes, epochs = (pd.read_csv(folder / f"{name}.csv") for name in ("sizes", "epochs"))
    figure, axes = panels(2, 2, size=(9, 7))
    for (measure, label), above, below in zip(MEASURE_LABELS.items(), axes[:2], axes[2:], strict=True):
        _draw_epochs(above, epochs, measure)
        _draw_sizes(below, sizes, measure)
        above.set_xlabel(f"epoch, on {sizes['n_train'].max()} training windows")
        for each in (above, below):
            each.axhline(_BASELINES[measure], color=GREY, lw=0.8, ls="--")
            each.set_ylabel(label)
    axes[-1].legend(frameon=False)
    title_retina(figure, bool(sizes["simulated"].any()))
    return {"figure": figure}


def _draw_epochs(axes: Axes, epochs: pd.DataFrame, measure: str) -> None:
    """Draw a curve for each run."""
    for (model, _), rows in epochs.groupby(["model", "seed"]):
        axes.plot(rows["epoch"], rows[measure], lw=1, ms=3, **_STYLES[str(model)])
    axes.locator_params("x", integer=True)


def _draw_sizes(axes: Axes, sizes: pd.DataFrame, measure: str) -> None:
    """Draw the mean of each model's runs. One run has no error of its own, so a band is that of their scatter."""
    for model, rows in sizes.assign(error=0.0).groupby("model"):
        curve = mean_curve(rows, "n_train", measure, "error")
        label = f"{model}, {counted(rows['seed'].nunique(), 'run')}"
        draw_band(axes, curve.index, curve["value"], curve["error"], label=label, **_STYLES[str(model)])
    counts = sorted(set(sizes["n_train"]))
    axes.set(xlabel="training windows", xscale="log")
    axes.set_xticks(counts, map(str, counts))
    axes.minorticks_off()
