"""Pictures of cells that each got one dose."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.dose_cells import Dose, DoseCells, dose_name
from mlpws.io.reporting.plots import BLUE, GREY, dose_clock, draw_curve, literal, marked, panels
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.reporting.summary import with_error
from mlpws.io.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NUMBERED = 12  # doses of a matrix that still has room for its numbers


def dose_figure(result: Record, cells: DoseCells) -> Figure:
    """Draw the responses to each dose, and how the information grows as more of them is read."""
    from matplotlib import colormaps

    figure, (responses, growth) = panels(1, 2, size=(10, 3.8), widths=(6, 5))
    scale, label = dose_clock(result)
    times = scale * (np.arange(1, cells.x.shape[1] + 1) if cells.seconds is None else cells.seconds)
    marker = "." if len(times) < 12 else ""
    for index, colour in enumerate(colormaps["viridis"](np.linspace(0, 0.9, len(cells.doses)))):
        own = cells.x[cells.dose == index, :, 0]
        is_read = ~np.isnan(own).all(axis=0)
        low, middle, high = np.nanquantile(own[:, is_read], [0.25, 0.5, 0.75], axis=0)
        name = literal(dose_name(cells.doses[index]))
        responses.plot(times[is_read], middle, color=colour, marker=marker, label=name)
        responses.fill_between(times[is_read], low, high, color=colour, alpha=0.15, lw=0)
    shown = "first response" if cells.x.shape[2] > 1 else "response"
    responses.set(xlabel=label, ylabel=f"{shown} (median and quartiles)")
    responses.locator_params("x", integer=True)
    columns = 1 + len(cells.doses) // 14
    responses.legend(
        title="dose", frameon=False, fontsize="small", ncols=columns, loc=2, bbox_to_anchor=(1, 1)
    )
    draw_curve(growth, result, color=BLUE)
    entropy = -float(cells.shares @ np.log2(cells.shares))
    growth.axhline(entropy, color=GREY, lw=0.8, ls="--", label="entropy of the doses")
    growth.set_ylim(top=1.15 * entropy)
    growth.legend(frameon=False, loc="upper left")
    return marked(figure, result)


def dose_capacity_figure(result: Record, cells: DoseCells, told_apart: Floats) -> Figure:
    """Draw the best distribution beside the experiment's, and which doses can be told apart."""
    figure, (shares, pairs) = panels(1, 2, size=(10.5, 4.3))
    places = np.arange(len(cells.doses))
    shares.bar(places - 0.2, cells.shares, 0.4, color=GREY, label="in the experiment")
    shares.bar(places + 0.2, list((result.doses or {}).values()), 0.4, color=BLUE, label="best")
    shares.set_xticks(places, _names(cells.doses), rotation=45, ha="right", rotation_mode="anchor")
    shares.set(xlabel="dose", ylabel="probability")
    if is_quotable(result):
        shares.set_title(f"capacity ≥ {with_error(*result.in_bits(False))} bits")
    shares.margins(y=0.15)
    shares.legend(frameon=False, ncols=2, loc="upper center")
    below = np.where(places[:, None] > places, told_apart, np.nan)
    _draw_matrix(pairs, below[1:, :-1], cells.doses[1:], cells.doses[:-1], 0.5, "cells told rightly (%)")
    pairs.set(xlabel="dose", ylabel="against dose", title="which doses can be told apart")
    return marked(figure, result)


def confusion_figure(confusion: Floats, doses: Sequence[Dose]) -> Figure:
    figure, (axes,) = panels(size=(5.8, 4.8))
    _draw_matrix(axes, confusion, doses, doses, 0, "share of the true dose's cells (%)")
    axes.set(xlabel="decoded dose", ylabel="true dose")
    return figure


def _draw_matrix(
    axes: Axes, shares: Floats, rows: Sequence[Dose], columns: Sequence[Dose], lowest: float, label: str
) -> None:
    """Draw `shares` as percentages, in colours that run from the share `lowest` to 1. NaN stays blank."""
    mesh = axes.pcolormesh(
        *(np.arange(len(each) + 1) - 0.5 for each in (columns, rows)),
        100 * shares,
        cmap="Blues",
        vmin=100 * lowest,
        vmax=100,
    )
    if len(rows) <= _MOST_NUMBERED:
        for row, column in np.argwhere(np.isfinite(shares)):
            share = shares[row, column]
            colour = "white" if share > (1 + lowest) / 2 else "black"
            axes.text(column, row, f"{100 * share:.0f}", ha="center", va="center", color=colour, size=9)
    axes.set_xticks(range(len(columns)), _names(columns), rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(rows)), _names(rows))
    axes.invert_yaxis()
    axes.figure.colorbar(mesh, ax=axes, label=label)


def _names(doses: Sequence[Dose]) -> list[str]:
    return [literal(dose_name(each)) for each in doses]
