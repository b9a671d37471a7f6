"""The rate of a reaction network in continuous time, and what each estimator finds in its samples."""

import math
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mlpws.api.loading import load_result
from mlpws.cli.figures.curves import LABELS
from mlpws.cli.figures.sampled_chain import sampled_rates
from mlpws.cli.figures.tables import finished_jobs, write_table
from mlpws.cli.validation import validated
from mlpws.io.reporting.plots import GREY, draw_band, panels
from mlpws.problems.mechanisms.plan import mechanism_dataset
from mlpws.problems.series.rate import secant_rates
from mlpws.settings.datasets import Reactions
from mlpws.settings.estimators import ESTIMATORS

_COLUMNS = ["estimator", "dt", "rate_bits", "rate_bits_stderr", "rate_bits_upper"]


def gather(sweep: Path, folder: Path) -> None:
    """Write the rates of the sweep, and beside them the exact rate of the samples in ML-PWS's test trials."""
    jobs = finished_jobs(sweep, "dataset.dt").rename(columns={"dataset.dt": "dt"})
    exact = []
    for settings in map(validated, jobs.loc[jobs["estimator"] == "mlpws", "config"]):
        assert isinstance(settings.dataset, Reactions)
        rates = sampled_rates(mechanism_dataset(settings.dataset, settings.input, settings.seed))
        stderr = rates.std(ddof=1) / math.sqrt(len(rates))
        exact.append(("sampled", settings.dataset.dt, rates.mean(), stderr, math.nan))
    jobs["rate_bits"] -= jobs["path"].map(_bias)
    write_table(pd.concat([jobs[_COLUMNS], pd.DataFrame(exact, columns=_COLUMNS)]), folder / "table.csv")


def _bias(job: Path) -> float:
    """Return by how much the Gaussian estimate of a rate is too high for lack of trials.

    That grows as dt shrinks, and would pass for a gain from finer sampling.
    """
    result = load_result(job)
    curve = result.curve
    if curve.bias is None:
        return 0.0
    return float(secant_rates(curve.bias[None], curve.step, result.rate_start or 0, curve.step_time)[0])


def draw(folder: Path) -> dict[str, Figure]:
    table = pd.read_csv(folder / "table.csv").sort_values("dt")
    figure, (axes,) = panels(size=(6.4, 4.2))
    for _, truth in table[table["estimator"] == "pws"].iterrows():
        label = "continuous time: between the two bounds"
        axes.axhspan(truth["rate_bits"], truth["rate_bits_upper"], color=GREY, alpha=0.5, lw=0, label=label)
    styles = {"sampled": ("black", ""), **{name: ESTIMATORS[name].style for name in LABELS if name != "pws"}}
    for name, (colour, marker) in styles.items():
        rows = table[table["estimator"] == name]
        if not rows.empty:
            label = LABELS.get(name, "exact filter on the samples")
            draw_band(
                axes,
                rows["dt"],
                rows["rate_bits"],
                rows["rate_bits_stderr"],
                color=colour,
                marker=marker,
                label=label,
            )
    axes.set(
        xlabel="time between samples, dt (s)", ylabel="information rate (bit/s)", xscale="log", ylim=(0, None)
    )
    ticks = sorted(set(table["dt"]))
    axes.set_xticks(ticks, [f"{each:g}" for each in ticks])
    axes.legend(frameon=False, loc="lower left")
    return {"figure": figure}
