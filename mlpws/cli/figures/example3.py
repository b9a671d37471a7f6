"""Example III against the number of training trials."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mlpws.cli.figures.curves import LABELS, draw_estimator, draw_estimators
from mlpws.cli.figures.tables import ESTIMATE, finished_jobs, write_table
from mlpws.io.reporting.plots import panels


def gather(sweep: Path, folder: Path) -> None:
    jobs = finished_jobs(sweep, "n_train", "model.rank", "seed", "length")
    # A job's config has these keys even where its estimator ignores them.
    jobs["rank"] = jobs["model.rank"].where(jobs["estimator"].isin(["mlpws", "doe"]))
    jobs["n_train"] = jobs["n_train"].where(jobs["estimator"] != "pws")
    write_table(jobs[["estimator", "n_train", "rank", "seed", "length", *ESTIMATE]], folder / "table.csv")


def draw(folder: Path) -> dict[str, Figure]:
    table = pd.read_csv(folder / "table.csv")
    figure, (axes,) = panels(size=(7.5, 4.2))
    for _, truth in table[table["estimator"] == "pws"].head(1).iterrows():
        axes.axhline(truth["mi"], color="black", lw=1, label=LABELS["pws"], zorder=3)
        axes.axhspan(
            truth["mi"] - truth["mi_stderr"], truth["mi"] + truth["mi_stderr"], color="black", alpha=0.2, lw=0
        )
    for estimator in ("mlpws", "doe"):
        rows = table[table["estimator"] == estimator]
        draw_estimator(axes, rows[rows["rank"] == 1], "n_train", ", rank 1")
        draw_estimator(axes, rows[rows["rank"] == 0], "n_train", ", rank 0", ls="--", mfc="white")
    draw_estimators(axes, table[table["rank"].isna() & table["n_train"].notna()], "n_train")
    axes.set(
        xlabel="training trials", ylabel=f"information in {table['length'][0]} steps (nats)", xscale="log"
    )
    axes.set_title("Example III")
    figure.legend(loc="outside right center", frameon=False)
    return {"figure": figure}
