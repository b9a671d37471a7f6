"""Example I: sample traces, the gain sweep, and the comparison over length."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mlpws.cli.figures.curves import draw_estimator, draw_estimators
from mlpws.cli.figures.tables import ESTIMATE, finished_jobs, write_table
from mlpws.cli.validation import validated
from mlpws.io.reporting.plots import GREY, panels
from mlpws.problems.series.plan import load_dataset
from mlpws.runtime import seeds

_TRACE_GAINS = 0.1, 1.0, 10.0  # the values of gamma at which responses are shown
_TRACE_REPEATS = 2000  # responses to the one input, from which the mean and the percentiles come
_LENGTH_GAIN = 1  # the value of gamma at which the estimators are compared over length


def gather(sweep: Path, folder: Path) -> None:
    jobs = finished_jobs(sweep, "gamma", "length")
    by_gain = jobs[jobs["estimator"].isin(["pws", "mlpws", "gaussian"])].sort_values("gamma", kind="stable")
    write_table(by_gain[["estimator", "gamma", "n_trials", "length", *ESTIMATE]], folder / "gain.csv")
    columns = ["estimator", "step", "mi", "mi_stderr"]
    curves = [
        pd.read_csv(job["path"] / "mi_curve.csv").assign(estimator=job["estimator"])[columns]
        for _, job in jobs[(jobs["gamma"] == _LENGTH_GAIN) & (jobs["estimator"] != "gaussian")].iterrows()
    ]
    write_table(pd.concat(curves or [pd.DataFrame(columns=columns)]), folder / "length.csv")
    write_table(pd.concat(_traces(jobs["config"][0], gain) for gain in _TRACE_GAINS), folder / "traces.csv")


def draw(folder: Path) -> dict[str, Figure]:
    gain, length = (pd.read_csv(folder / f"{name}.csv") for name in ("gain", "length"))
    figure, (by_gain, by_length) = panels(1, 2, size=(10.5, 4))
    draw_estimators(by_gain, gain[gain["estimator"] != "gaussian"], "gamma")
    # The Gaussian estimate from few trials is labelled I, and that from many II.
    samples = gain[gain["estimator"] == "gaussian"].groupby("n_trials")
    for (trials, rows), name, style in zip(
        samples, ("I", "II"), ({"ls": "--", "mfc": "white"}, {}), strict=False
    ):
        draw_estimator(by_gain, rows, "gamma", f" {name}, {trials:,} trials", **style)
    by_gain.set(
        xlabel=r"gain $\gamma$", ylabel=f"information in {gain['length'][0]} steps (nats)", xscale="log"
    )
    for estimator, every in (("pws", None), ("mlpws", (0, 4)), ("doe", (2, 4)), ("infonce", None)):
        draw_estimator(by_length, length[length["estimator"] == estimator], "step", markevery=every)
    by_length.set(xlabel="length (steps)", ylabel=rf"information at $\gamma$ = {_LENGTH_GAIN} (nats)")
    for axes in (by_gain, by_length):
        if axes.lines:
            axes.legend(frameon=False)
    figure.suptitle("Example I")
    return {"figure": figure, "traces": _draw_traces(pd.read_csv(folder / "traces.csv"))}


def _traces(config: dict[str, Any], gain: float) -> pd.DataFrame:
    """Return one training input, with the mean and the percentiles of the responses to it at this gain."""
    settings = validated(config | {"gamma": gain})
    data = load_dataset(settings.dataset, settings.input, settings.seed)
    assert data.exact_channel
    s = data.folds[0].train.s[:1]
    rng = seeds.generator(settings.seed, "traces")
    x = data.exact_channel.sample(s.repeat(_TRACE_REPEATS, axis=0), rng)[..., 0]
    low, high = np.percentile(x, [10, 90], axis=0)
    columns = {"step": np.arange(1, s.shape[1] + 1), "s": s[0, :, 0], "mean": x.mean(axis=0)}
    return pd.DataFrame({"gamma": gain, **columns, "percentile10": low, "percentile90": high})


def _draw_traces(traces: pd.DataFrame) -> Figure:
    figure, (stimulus, *responses) = panels(2, 2, size=(8.5, 4.6))
    for axes, (gain, rows) in zip(responses, traces.groupby("gamma"), strict=True):
        axes.plot(rows["step"], rows["mean"], color="black", lw=1.2, label="mean")
        band = rows["step"], rows["percentile10"], rows["percentile90"]
        axes.fill_between(*band, color=GREY, alpha=0.3, lw=0, label="10th to 90th percentile")
        axes.set(xlabel="time (steps)", ylabel="output x", title=rf"$\gamma$ = {gain:g}")
        axes.sharey(responses[0])
    first = traces[traces["gamma"] == traces["gamma"].min()]  # every gain has the same input
    stimulus.plot(first["step"], first["s"], color="black", lw=1.2)
    stimulus.set(xlabel="time (steps)", ylabel="input s", title="One input of Example I")
    responses[0].legend(frameon=False, ncols=2, loc="upper center", fontsize="small")
    return figure
