"""A sweep's outcome against the value that it swept."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.cli.sweeps.table import TOTAL_UNIT, SweepTable
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.time_units import STEP
from mlpws.core.wording import counted
from mlpws.io.reporting.plots import BLUE, PALETTE, VERMILION, add_caution, draw_band, literal, panels
from mlpws.io.reporting.quoting import NO_NUMBER
from mlpws.settings.estimators import ESTIMATORS

# The labels of what can be drawn of jobs that estimate no information. The first that the jobs have is taken.
_OTHER_MEASURES = {
    "mean_r_ratio": "model-data / split-half correlation",
    "val_loss": "validation loss (nats/step)",
}
_DRAWN = ["value", "error", "upper", "upper_error"]
_UPPER: dict[str, Any] = {"fmt": "v", "mfc": "white", "ms": 5, "elinewidth": 0.8}
_WINNER: dict[str, Any] = {"fmt": "*", "color": VERMILION, "ms": 13, "zorder": 3}
_MOST_CURVES = 12
_MOST_PANELS = 4
_DASHES = "-", "--", ":", "-."


class _Figures(NamedTuple):
    """The jobs that can share an axis, with the columns `_DRAWN`, and what the reader has to be told of them."""

    jobs: pd.DataFrame
    label: str
    cautions: Sequence[str] = ()


def sweep_figure(table: SweepTable) -> Figure | None:
    """Draw curves against the option with the most values, or a panel an option where the jobs form no curves.

    This returns None if no job has anything to draw.
    """
    finished = pd.DataFrame(table.finished, dtype=object)
    figures = _information(finished) if "quote" in finished else _other_measure(finished)
    if figures is None:
        return None
    jobs, label, cautions = figures
    is_winner = jobs["job"] == (table.winner or {}).get("job")
    if is_winner.all():  # with nothing to be set against
        is_winner[:] = False
    jobs, winner = jobs[~is_winner], jobs[is_winner]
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
            each.errorbar(_places(shown[key]), shown["value"], shown["error"], fmt="o", color=BLUE)
            if shown["upper"].notna().any():
                each.errorbar(_places(shown[key]), shown["upper"], shown["upper_error"], color=BLUE, **_UPPER)
    for each, key in zip(axes, keys, strict=False):
        each.set_xlabel(key)
        if _suits_log_axis(jobs[key].dropna()):
            each.set_xscale("log")
        if not winner.empty and key in winner:
            each.errorbar(_places(winner[key]), winner["value"], winner["error"], **_WINNER)
    axes[0].set_ylabel(label)
    title = ["Simulated data"] if jobs["simulated"].all() else []
    if (jobs["error"] > 0).any():
        title.append("bands and bars: one standard error")
    if jobs["upper"].notna().any():
        title.append("open marks: upper bounds")
    if not winner.empty:
        title.append("star: the winner, on fresh trials")
    text = "; ".join(title)
    figure.suptitle(text[:1].upper() + text[1:], size="medium", wrap=True)
    if cautions:
        add_caution(figure, ". ".join(cautions))
    return figure


def _information(finished: pd.DataFrame) -> _Figures | None:
    """Return the figures to quote in the unit that most jobs have, to which the others are converted if possible."""
    jobs = finished[finished["quote"].notna()]
    if jobs.empty:
        return None
    unit, cautions = jobs["quote_unit"].value_counts().index[0], []
    if untrusted := int((finished["trust"] == "no").sum()):
        cautions.append(f"Left out, with {NO_NUMBER}: {counted(untrusted, 'job')}")
    if unit == TOTAL_UNIT:
        field, size, label = "mi", BITS_PER_NAT, "information (bits)"
        others, reason = jobs["quote_unit"] != unit, "Drawn by its total, though it has a rate to quote"
    else:
        own = jobs[jobs["quote_unit"] == unit]
        size = own["quote"].abs().sum() / (
            own["rate_bits"].abs().sum() or 1
        )  # of that unit, in the stored one
        field, label = "rate_bits", f"information rate ({unit})"
        has_rate = jobs[field].notna() & ((jobs["time_unit"] == "step") == (unit == STEP.of_rates))
        if not has_rate.all():
            cautions.append(f"Left out, with no rate in {unit}: {counted(int((~has_rate).sum()), 'job')}")
        jobs = jobs[has_rate]
        others, reason = jobs["quote_unit"] == TOTAL_UNIT, "Drawn by its rate, though only its total lasts"
    if others.any():
        cautions.append(f"{reason}: {counted(int(others.sum()), 'job')}")
    columns = [field, f"{field}_stderr", f"{field}_upper", f"{field}_upper_stderr"]
    drawn = size * jobs.reindex(columns=columns).astype(float).set_axis(_DRAWN, axis=1)
    return _Figures(jobs.assign(**drawn), label, cautions)


def _other_measure(finished: pd.DataFrame) -> _Figures | None:
    for name, label in _OTHER_MEASURES.items():
        if name in finished and finished[name].notna().any():
            jobs = finished[finished[name].notna()]
            drawn = jobs.assign(
                value=jobs[name].astype(float), error=0.0, upper=math.nan, upper_error=math.nan
            )
            return _Figures(drawn, label)
    return None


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
        if rows["upper"].notna().any():
            upper = mean_curve(rows, "place", "upper", "upper_error")
            axes.errorbar(upper.index, upper["value"], upper["error"], color=colour, **_UPPER)


def _is_numeric(values: pd.Series) -> bool:
    return not any(isinstance(value, str) for value in values.dropna())


def _places(values: pd.Series) -> pd.Series:
    return values.astype(float) if _is_numeric(values) else values.map(literal)
