"""What the figures have in common."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.cli.sweeps.plot import mean_curve
from mlpws.io.reporting.plots import draw_band
from mlpws.settings.estimators import ESTIMATORS

NAMES = {
    "pws": "PWS, exact channel",
    "mlpws": "ML-PWS",
    "doe": "DoE",
    "gaussian": "Gaussian",
    "infonce": "InfoNCE",
    "mine": "MINE",
    "smile": "SMILE",
}


def draw_estimator(axes: Axes, rows: pd.DataFrame, key: str, note: str = "", **style: Any) -> None:
    """One estimator's information against `key`. The truth lies on top, thin, so that both stay visible."""
    if rows.empty:
        return
    estimator, curve = rows["estimator"].iloc[0], mean_curve(rows, key, "mi", "mi_stderr")
    colour, marker = ESTIMATORS[estimator].style
    truth = {"marker": "", "lw": 1.0, "zorder": 3} if estimator == "pws" else {}
    style = {"color": colour, "marker": marker, "label": NAMES[estimator] + note} | truth | style
    draw_band(axes, curve.index, curve["value"], curve["error"], **style)


def draw_estimators(axes: Axes, table: pd.DataFrame, key: str, **style: Any) -> None:
    for estimator in NAMES:
        draw_estimator(axes, table[table["estimator"] == estimator], key, **style)


def title_retina(figure: Figure, simulated: bool) -> None:
    figure.suptitle("Simulated retina (retina_sim), not the recording" if simulated else "Recorded retina")
