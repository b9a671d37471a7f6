"""The landscape of a capacity search, and the spectrum of its winner."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.time_units import ShownUnit
from mlpws.io.reporting.plots import BLUE, GREEN, GREY, VERMILION, marked, panels, scored_label
from mlpws.io.results.record import Record
from mlpws.settings.base import Settings
from mlpws.settings.tasks.generating import Axis

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Landscape(Settings):
    """How the inputs of a search lie beside each other. A free spectrum has no axes."""

    axes: tuple[Axis, ...] = ()
    experiment: tuple[float, ...] | None = None  # its value on each axis, if it is of the family
    on_grid: bool = False


def capacity_figure(
    landscape: Landscape,
    tried: pd.DataFrame,
    best: Mapping[str, float],
    spectra: pd.DataFrame,
    result: Record,
) -> Figure:
    """Draw the rate of every input tried, and the best input's spectrum beside the experiment's."""
    figure, (left, right) = panels(1, 2, size=(10.5, 4.2))
    unit, has_clock = result.shown_unit, result.time_unit == "s"
    if len(landscape.axes) in (1, 2):
        _draw_landscape(left, landscape, tried, best, unit, has_clock)
    else:
        _draw_course(left, tried, unit)
    draw_spectra(right, spectra, "Hz" if has_clock else "cycles/step")
    if not landscape.axes:  # water-filling is a matter of areas
        right.set(yscale="linear", ylim=(0, 1.1 * spectra[["experiment", "best"]].to_numpy().max()))
    figure.suptitle(f"The best input for {scored_label(result)}")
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


def _shown_rates(tried: pd.DataFrame, unit: ShownUnit) -> Floats:
    """Return the rates and their errors as two rows, with NaN for inputs that have none."""
    return np.asarray(unit.size * tried[["rate_bits", "rate_bits_stderr"]].to_numpy(float).T)


def _draw_course(axes: Axes, tried: pd.DataFrame, unit: ShownUnit) -> None:
    """Draw the rates in the order in which the inputs were tried."""
    places = np.arange(1, len(tried) + 1)
    rates, errors = _shown_rates(tried, unit)
    axes.errorbar(places, rates, errors, fmt="o", color=BLUE)
    axes.set(xlabel="input tried", ylabel=f"information rate ({unit.of_rates})", xlim=(0.5, len(tried) + 0.5))
    if "input" in tried:
        axes.set_xticks(places, tried["input"], rotation=30, ha="right")


def _draw_landscape(
    axes: Axes,
    landscape: Landscape,
    tried: pd.DataFrame,
    best: Mapping[str, float],
    unit: ShownUnit,
    has_clock: bool,
) -> None:
    """Draw the rates as a curve along one parameter, or as colours in the plane of two."""
    keys = [axis.key for axis in landscape.axes]
    places, (rates, errors) = tried[keys].to_numpy(float), _shown_rates(tried, unit)
    label = f"information rate ({unit.of_rates})"
    names = ["frequency (Hz)" if key == "frequency" and has_clock else key for key in keys]
    scales = ["log" if axis.log else "linear" for axis in landscape.axes]
    winner = [best[key] for key in keys]
    axes.set(xlabel=names[0], xscale=scales[0])
    if len(keys) == 1:
        order = np.argsort(places[:, 0])
        axes.errorbar(places[order, 0], rates[order], errors[order], fmt="o-", color=BLUE)
        axes.axvline(winner[0], color=GREEN, ls="--", label="best input")
        if landscape.experiment:
            axes.axvline(landscape.experiment[0], color=VERMILION, ls=":", label="experiment")
        axes.set(ylabel=label)
    else:
        axes.set(ylabel=names[1], yscale=scales[1])
        if landscape.on_grid:
            size = round(len(rates) ** 0.5)
            shares = (np.arange(size + 1) - 0.5) / (size - 1)
            edges = [[axis.at(share) for share in shares] for axis in landscape.axes]
            colours: Any = axes.pcolormesh(*edges, rates.reshape(size, size).T)
        else:
            colours = axes.scatter(places[:, 0], places[:, 1], c=rates, s=110, edgecolors=GREY)
        axes.figure.colorbar(colours, ax=axes, label=label)
        mark_inputs(axes, places[np.isnan(rates)], winner, landscape.experiment)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
