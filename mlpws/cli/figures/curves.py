"""The curves of the estimators, and the title, which several figures share."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.cli.sweeps.plot import mean_curve
from mlpws.io.reporting.plots import draw_band
from mlpws.settings.estimators import ESTIMATORS

# The label of each estimator, in the order of the legends.
LABELS = {
    "pws": "PWS, exact channel",
    "mlpws": "ML-PWS",
    "doe": "DoE",
    "gaussian": "Gaussian",
    "infonce": "InfoNCE",
    "mine": "MINE",
    "smile": "SMILE",
}


def draw_estimator(axes: Axes, rows: pd.DataFrame, key: str, note: str = "", **style: Any) -> None:
    """Draw the information in the rows of one estimator against `key`, with `note` after its label."""
    if rows.empty:
        return
    estimator = rows["estimator"].iloc[0]
    curve = mean_curve(rows, key, "mi", "mi_stderr")
    colour, marker = ESTIMATORS[estimator].style
    # The truth lies on top, and is thin, so that a curve which matches it stays visible.
    truth = {"marker": "", "lw": 1.0, "zorder": 3} if estimator == "pws" else {}
    style = {"color": colour, "marker": marker, "label": LABELS[estimator] + note} | truth | style
    draw_band(axes, curve.index, curve["value"], curve["error"], **style)


def draw_estimators(axes: Axes, table: pd.DataFrame, key: str, **style: Any) -> None:
    """Draw a curve for each estimator in the table."""
    for estimator in LABELS:
        draw_estimator(axes, table[table["estimator"] == estimator], key, **style)


def title_retina(figure: Figure, simulated: bool) -> None:
    """Say in the title whether a figure shows the recorded retina or a simulated one."""
    figure.suptitle("Simulated retina (retina_sim), not the recording" if simulated else "Recorded retina")
