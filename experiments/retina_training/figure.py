"""The retina's models against the number of training windows, and against the epoch."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from experiments.drawing import title_retina
from experiments.tables import finished_jobs, write_table
from mlpws.cli.sweeps.plot import mean_curve
from mlpws.io.reporting.plots import BLUE, GREY, ORANGE, draw_band, panels

_STYLES = {"single cell": {"color": BLUE, "marker": "o"}, "population": {"color": ORANGE, "marker": "s"}}


def gather(sweep: Path, folder: Path) -> None:
    sizes, epochs = [], []
    for _, job in finished_jobs(sweep, "seed").iterrows():
        model = "single cell" if len(pd.read_csv(job["path"] / "validation.csv")) == 1 else "population"
        labels = {"model": model, "seed": job["seed"], "simulated": job["simulated"]}
        sizes.append(pd.read_csv(job["path"] / "training_size.csv").assign(**labels))
        epochs.append(pd.read_csv(job["path"] / "training.csv").assign(**labels))
    write_table(pd.concat(sizes), folder / "sizes.csv")
    write_table(pd.concat(epochs), folder / "epochs.csv")


def draw(folder: Path) -> dict[str, Figure]:
    # A single run has no error of its own, so the bands show only the scatter between seeds.
    sizes, epochs = (pd.read_csv(folder / f"{name}.csv").assign(error=0.0) for name in ("sizes", "epochs"))
    best_loss = epochs.groupby(["model", "seed"])["val_loss"].transform("min")
    epochs["excess"] = 100 * (epochs["val_loss"] / best_loss - 1)
    figure, (ratio, bits, training) = panels(1, 3, size=(11.5, 3.9))
    for axes, table, key, value, label in (
        (ratio, sizes, "n_train", "mean_r_ratio", "model-data / split-half correlation"),
        (bits, sizes, "n_train", "mean_bits_per_spike", "gain over a constant rate (bits/spike)"),
        (training, epochs, "epoch", "excess", "validation loss above its best (%)"),
    ):
        for model, rows in table.groupby("model"):
            curve = mean_curve(rows, key, value, "error")
            name = f"{model}, {rows['seed'].nunique()} runs"
            draw_band(axes, curve.index, curve["value"], curve["error"], label=name, **_STYLES[str(model)])
        axes.set(ylabel=label)
    counts = sorted(set(sizes["n_train"]))
    for axes, level in ((ratio, 1), (bits, 0)):
        axes.set(xlabel="training windows", xscale="log")
        axes.set_xticks(counts, map(str, counts))
        axes.minorticks_off()
        axes.axhline(level, color=GREY, lw=0.8, ls="--")
    training.set(xlabel="epoch, on all training windows")
    training.legend(frameon=False)
    title_retina(figure, bool(sizes["simulated"].any()))
    return {"figure": figure}
