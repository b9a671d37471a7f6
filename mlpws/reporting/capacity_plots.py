"""The landscape of a capacity search, and the spectrum of its winner."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.arrays import Floats
from mlpws.inputs.search_family import InputFamily
from mlpws.reporting.plots import BLUE, GREEN, GREY, VERMILION, panels
from mlpws.result import Result


def capacity_figure(
    family: InputFamily,
    evaluations: Sequence[Mapping[str, Any]],
    best: Floats,
    experiment_hold: float,
    on_grid: bool,
    result: Result,
    title: str,
) -> Figure:
    figure, (landscape, spectra) = panels(1, 2, size=(10.5, 4.2))
    _draw_landscape(
        landscape, family, evaluations, best, on_grid, f"information rate (bit/{result.time_unit})"
    )
    dt = family.dt or 1.0
    cycles = np.geomspace(1e-3, 0.5, 400)
    for name, process, hold, colour in (
        ("experiment", family.experiment, experiment_hold, "black"),
        ("best input", family.process_at(best), family.base.hold, GREEN),
    ):
        # Holding each frame multiplies the spectrum by a squared sinc.
        held = np.sinc(cycles * hold) ** 2 / np.sinc(cycles) ** 2
        spectra.loglog(
            cycles / dt, 2 * dt * hold * held * process.spectrum(cycles * hold), color=colour, label=name
        )
    unit = "Hz" if family.dt else "cycles/step"
    spectra.set(xlabel=f"frequency ({unit})", ylabel=f"power density (per {unit})")
    spectra.set_ylim(bottom=max(spectra.get_ylim()[0], 1e-7 * spectra.get_ylim()[1]))
    spectra.legend(frameon=False)
    figure.suptitle(title)
    return figure


def _draw_landscape(
    axes: Axes,
    family: InputFamily,
    evaluations: Sequence[Mapping[str, Any]],
    best: Floats,
    on_grid: bool,
    label: str,
) -> None:
    places = np.array([[row[axis.key] for axis in family.axes] for row in evaluations])
    rates, errors = np.array([[row["rate_bits"], row["rate_bits_stderr"]] for row in evaluations], float).T
    names = [axis.key + (" (Hz)" if axis.key == "frequency" and family.dt else "") for axis in family.axes]
    scales = ["log" if axis.log else "linear" for axis in family.axes]
    winner, own = list(family.values_at(best).values()), family.own_values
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
        if np.isnan(rates).any():
            axes.plot(*places[np.isnan(rates)].T, "x", color=GREY, label="left out")
        axes.plot(*winner, "*", color="white", mec="black", ms=15, label="best input")
        if family.holds_experiment:
            axes.plot(*own, "o", color=VERMILION, mec="white", ms=8, label="experiment")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
