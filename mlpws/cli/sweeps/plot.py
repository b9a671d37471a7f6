"""A sweep's outcome against the value that it swept."""

import itertools
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.cli.sweeps.table import SweepTable
from mlpws.core.curves import BITS_PER_NAT
from mlpws.io.reporting.plots import BLUE, PALETTE, add_caution, draw_band, literal, panels
from mlpws.io.reporting.quoting import NO_NUMBER
from mlpws.settings.estimators import ESTIMATORS

_MEASURES = {
    "mi": "information (bits)",
    "mean_r_ratio": "model-data / split-half correlation",
    "val_loss": "validation loss (nats/step)",
}
_MOST_CURVES, _MOST_PANELS = 12, 4
_DASHES = "-", "--", ":", "-."


def sweep_figure(table: SweepTable) -> Figure | None:
    """Curves against the option with the most values, or one panel an option where the jobs form no curves."""
    jobs = pd.DataFrame(table.finished, dtype=object)
    measure = next((name for name in _MEASURES if name in jobs and jobs[name].notna().any()), None)
    if measure is None:
        return None
    untrusted = [k for k, row in enumerate(table.finished) if measure == "mi" and row.get("trust") == "no"]
    jobs = jobs[jobs[measure].notna()].drop(index=untrusted)
    if jobs.empty:
        return None
    jobs = jobs.assign(value=jobs[measure], error=jobs.get(f"{measure}_stderr", 0.0))
    jobs[["value", "error"]] = jobs[["value", "error"]].astype(float) * (
        BITS_PER_NAT if measure == "mi" else 1
    )
    keys = [key for key in table.swept if jobs[key].notna().any()] or ["job"]
    keys = [key for key in keys if key != "seed"] or keys
    ranks = {key: (_is_numeric(jobs[key]), jobs[key].nunique()) for key in keys}
    keys.sort(key=ranks.__getitem__, reverse=True)
    names = [
        ", ".join(f"{key}={row[key]}" for key in keys[1:] if pd.notna(row[key])) for _, row in jobs.iterrows()
    ]
    curves = len(set(names))
    if curves <= _MOST_CURVES and (curves < len(jobs) or curves == 1):
        figure, axes = panels(size=(6 + 2.5 * (curves > 1), 4))
        _draw_curves(axes[0], jobs.assign(curve=names), keys[0])
        if curves > 1:
            figure.legend(loc="outside right upper", frameon=False, fontsize="small")
    else:
        keys = keys[:_MOST_PANELS]
        figure, axes = panels(1, len(keys), size=(1 + 3.3 * len(keys), 3.6))
        for each, key in zip(axes, keys, strict=True):
            shown = jobs[jobs[key].notna()]
            each.errorbar(
                _places(shown[key]), shown["value"], shown["error"].astype(float), fmt="o", color=BLUE
            )
    for each, key in zip(axes, keys, strict=False):
        each.set_xlabel(key)
        if _is_numeric(values := jobs[key].dropna()) and 0 < 30 * values.min() < values.max():
            # Evenly spaced values stay on a linear axis, however near zero the first is.
            each.set_xscale("log" if values.drop_duplicates().median() < 0.3 * values.max() else "linear")
    axes[0].set_ylabel(_MEASURES[measure])
    figure.suptitle("Simulated data" if jobs["simulated"].all() else "")
    if untrusted:
        add_caution(figure, f"Left out, with {NO_NUMBER}: {len(untrusted)} job(s)")
    return figure


def mean_curve(jobs: pd.DataFrame, key: str, value: str, error: str) -> pd.DataFrame:
    """`value` and `error` by `key`. Jobs at one place, as of several seeds, give their mean and its error."""
    groups = jobs.astype({value: float, error: float}).groupby(key, sort=_is_numeric(jobs[key]))
    errors = groups[value].sem().fillna(groups[error].first())
    return pd.DataFrame({"value": groups[value].mean(), "error": errors})


def _draw_curves(axes: Axes, jobs: pd.DataFrame, key: str) -> None:
    several = "estimator" in jobs and key != "estimator" and jobs["estimator"].nunique() > 1
    colours, used = itertools.cycle(PALETTE), list[str]()
    places = _places(jobs[key].dropna())
    for name, rows in jobs.assign(place=places).groupby("curve", sort=False):
        colour, marker = ESTIMATORS[rows["estimator"].iloc[0]].style if several else (next(colours), "o")
        style: dict[str, Any] = {
            "color": colour,
            "ls": _DASHES[used.count(colour) % len(_DASHES)],
            "label": name,
        }
        used.append(colour)
        if rows["place"].isna().all():
            axes.axhline(rows["value"].mean(), **style)
            continue
        curve = mean_curve(rows, "place", "value", "error")
        if _is_numeric(places) and len(curve) > 1:
            draw_band(axes, curve.index, curve["value"], curve["error"], marker=marker, **style)
        else:
            axes.errorbar(
                curve.index, curve["value"], curve["error"], fmt=marker, color=colour, label=str(name)
            )


def _is_numeric(values: pd.Series) -> bool:
    return not any(isinstance(value, str) for value in values.dropna())


def _places(values: pd.Series) -> pd.Series:
    return values.astype(float) if _is_numeric(values) else values.map(literal)
