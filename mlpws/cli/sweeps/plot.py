"""A sweep's outcome against the value that it swept."""

import itertools
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.cli.sweeps.table import SweepTable
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.wording import counted
from mlpws.io.reporting.plots import BLUE, PALETTE, add_caution, draw_band, literal, panels
from mlpws.io.reporting.quoting import NO_NUMBER
from mlpws.settings.estimators import ESTIMATORS

# The labels of what can be drawn. The first that the jobs have is taken.
_MEASURES = {
    "mi": "information (bits)",
    "mean_r_ratio": "model-data / split-half correlation",
    "val_loss": "validation loss (nats/step)",
}
_MOST_CURVES = 12
_MOST_PANELS = 4
_DASHES = "-", "--", ":", "-."


def sweep_figure(table: SweepTable) -> Figure | None:
    """Draw curves against the option with the most values, or a panel an option where the jobs form no curves.

    This returns None if no job has anything to draw.
    """
    jobs = pd.DataFrame(table.finished, dtype=object)
    measure = next((name for name in _MEASURES if name in jobs and jobs[name].notna().any()), None)
    if measure is None:
        return None
    untrusted = [k for k, row in enumerate(table.finished) if measure == "mi" and row.get("trust") == "no"]
    jobs = jobs[jobs[measure].notna()].drop(index=untrusted)
    if jobs.empty:
        return None
    scale = BITS_PER_NAT if measure == "mi" else 1
    jobs = jobs.assign(value=jobs[measure], error=jobs.get(f"{measure}_stderr", 0.0))
    jobs[["value", "error"]] = jobs[["value", "error"]].astype(float) * scale
    keys = _ranked_options(jobs, table.swept)
    names = [
        ", ".join(f"{key}={row[key]}" for key in keys[1:] if pd.notna(row[key])) for _, row in jobs.iterrows()
    ]
    curves = len(set(names))
    if curves <= _MOST_CURVES and (curves < len(jobs) or curves == 1):
        figure, axes = panels(size=(8.5 if curves > 1 else 6, 4))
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
        if _suits_log_axis(jobs[key].dropna()):
            each.set_xscale("log")
    axes[0].set_ylabel(_MEASURES[measure])
    figure.suptitle("Simulated data" if jobs["simulated"].all() else "")
    if untrusted:
        add_caution(figure, f"Left out, with {NO_NUMBER}: {counted(len(untrusted), 'job')}")
    return figure


def mean_curve(jobs: pd.DataFrame, key: str, value: str, error: str) -> pd.DataFrame:
    """Return `value` and `error` by `key`. Jobs at one place, as of several seeds, give their mean and its error."""
    groups = jobs.astype({value: float, error: float}).groupby(key, sort=_is_numeric(jobs[key]))
    errors = groups[value].sem().fillna(groups[error].first())
    return pd.DataFrame({"value": groups[value].mean(), "error": errors})


def _ranked_options(jobs: pd.DataFrame, swept: list[str]) -> list[str]:
    """Return the options to draw against: numbers before names, and then those with more values first."""
    keys = [key for key in swept if jobs[key].notna().any()] or ["job"]
    keys = [key for key in keys if key != "seed"] or keys
    ranks = {key: (_is_numeric(jobs[key]), jobs[key].nunique()) for key in keys}
    return sorted(keys, key=ranks.__getitem__, reverse=True)


def _suits_log_axis(values: pd.Series) -> bool:
    """Whether positive values span a factor of 30 and crowd at the low end, as evenly spaced ones do not."""
    if not (_is_numeric(values) and 0 < 30 * values.min() < values.max()):
        return False
    return bool(values.drop_duplicates().median() < 0.3 * values.max())


def _draw_curves(axes: Axes, jobs: pd.DataFrame, key: str) -> None:
    """Draw each `curve` of the jobs against an option. One that lacks the option is a horizontal line."""
    several = "estimator" in jobs and key != "estimator" and jobs["estimator"].nunique() > 1
    colours = itertools.cycle(PALETTE)
    used: list[str] = []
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
