"""The landscape of a capacity search, and the spectrum of its winner."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.time_units import ShownUnit
from mlpws.io.reporting.plots import BLUE, GREEN, GREY, VERMILION, data_label, marked, panels
from mlpws.io.results.record import Record
from mlpws.models.laws.search_family import InputFamily

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def capacity_figure(
    family: InputFamily,
    evaluations: Sequence[Mapping[str, Any]],
    best: Mapping[str, float],
    spectra: pd.DataFrame,
    on_grid: bool,
    result: Record,
) -> Figure:
    """Draw the rate of every input tried, and the best input's spectrum beside the experiment's."""
    figure, (landscape, right) = panels(1, 2, size=(10.5, 4.2))
    _draw_landscape(landscape, family, evaluations, best, on_grid, result.shown_unit)
    draw_spectra(right, spectra, "Hz" if family.dt else "cycles/step")
    figure.suptitle(data_label(result.dataset, result.simulated))
    return marked(figure, result)


def draw_spectra(axes: Axes, spectra: pd.DataFrame | Mapping[str, Any], unit: str) -> None:
    axes.loglog(spectra["frequency"], spectra["experiment"], color="black", label="experiment")
    axes.loglog(spectra["frequency"], spectra["best"], color=GREEN, ls="--", label="best input")
    axes.set(xlabel=f"frequency ({unit})", ylabel=f"power density (per {unit})")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-7 * axes.get_ylim()[1]))
    axes.legend(frameon=False)


def mark_inputs(axes: Axes, left_out: Floats, best: Iterable[Any], experiment: Iterable[Any] | None) -> None:
    """Mark, in a plane of two parameters, the inputs that have no rate, the best one, and the experiment's."""
    if len(left_out):
        axes.plot(*left_out.T, "x", color=GREY, label="left out")
    axes.plot(*best, "*", color="white", mec="black", ms=15, label="best input")
    if experiment is not None:
        axes.plot(*experiment, "o", color=VERMILION, mec="white", ms=8, label="experiment")


def _draw_landscape(
    axes: Axes,
    family: InputFamily,
    evaluations: Sequence[Mapping[str, Any]],
    best: Mapping[str, float],
    on_grid: bool,
    unit: ShownUnit,
) -> None:
    """Draw the rates as a curve along one parameter, or as colours in the plane of two."""
    places = np.array([[row[axis.key] for axis in family.axes] for row in evaluations])
    rates, errors = np.array([[row["rate_bits"], row["rate_bits_stderr"]] for row in evaluations], float).T
    rates, errors = unit.size * rates, unit.size * errors
    label = f"information rate ({unit.of_rates})"
    names = ["frequency (Hz)" if axis.key == "frequency" and family.dt else axis.key for axis in family.axes]
    scales = ["log" if axis.log else "linear" for axis in family.axes]
    winner = list(best.values())
    own = family.own_values
    axes.set(xlabel=names[0], xscale=scales[0])
    if len(family.axes) == 1:
        order = np.argsort(places[:, 0])
        axes.errorbar(places[order, 0], rates[order], errors[order], fmt="o-", color=BLUE)
        axes.axvline(winner[0], color=GREEN, ls="--", label="best input")
        if family.holds_experiment:
            axes.axvline(own[0], color=VERMILION, ls=":", label="experiment")
        axes.set(ylabel=label)
    else:
        axes.set(ylabel=names[1], yscale=scales[1])
        if on_grid:
            size = round(len(rates) ** 0.5)
            edges = [
                list(family.values_at(np.full(2, k)).values())
                for k in (np.arange(size + 1) - 0.5) / (size - 1)
            ]
            colours: Any = axes.pcolormesh(*np.transpose(edges), rates.reshape(size, size).T)
        else:
            colours = axes.scatter(places[:, 0], places[:, 1], c=rates, s=110, edgecolors=GREY)
        axes.figure.colorbar(colours, ax=axes, label=label)
        mark_inputs(axes, places[np.isnan(rates)], winner, own if family.holds_experiment else None)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
