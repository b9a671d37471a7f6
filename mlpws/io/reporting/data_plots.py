"""Pictures of the recording itself: a stretch of it, its linear information, and its information over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.arrays import Floats, standardised
from mlpws.core.curves import Course, LocalValues, Spectrum
from mlpws.io.reporting.plots import BLUE, GREY, VERMILION, marked, panels
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_STEPS = 600  # in a stretch of the data
_MOST_TRACES = 3  # more columns of the response are drawn as a raster
_MOST_POINTS = 300  # in the plot of local values


def stretch_figure(result: Record, s: Floats, x: Floats) -> Figure:
    """Draw a `[time, feature]` stimulus above its response."""
    figure, (above, below) = panels(2, 1, size=(9, 3.6))
    s, x = s[-_MOST_STEPS:], x[-_MOST_STEPS:]
    dt = result.curve.step_time / result.shown_unit.size
    times = np.arange(len(s)) * dt
    above.plot(times, s, lw=0.9, drawstyle="steps-post")
    above.set(ylabel="stimulus")
    below.sharex(above)
    if x.shape[1] <= _MOST_TRACES:
        below.plot(times, x, lw=0.9, drawstyle="steps-post")
        below.set(ylabel="response")
    else:
        _draw_raster(below, x, dt)
    below.set(xlabel=f"time ({result.shown_unit.plural})")
    return figure


def _draw_raster(axes: Axes, x: Floats, dt: float) -> None:
    """Draw a row for each cell: a tick at each spike, or else its standardised values in grey."""
    steps, cells = x.shape
    if x.min() == 0 and (x == x.round()).all() and (x > 0).mean() < 0.5:
        step, cell = np.nonzero(x)
        axes.vlines(step * dt, cell + 0.6, cell + 1.4, color="black", lw=0.8)
    else:
        extent = 0, steps * dt, 0.5, cells + 0.5
        axes.imshow(
            standardised(x).T, "Greys", aspect="auto", interpolation="none", origin="lower", extent=extent
        )
    axes.set(ylabel="cell", ylim=(0.5, cells + 0.5))
    axes.locator_params("y", integer=True)


def spectrum_figure(result: Record, spectrum: Spectrum) -> Figure:
    """Draw the linear baseline against frequency."""
    figure, (axes,) = panels(size=(7, 3.2))
    frequencies = spectrum.cycles * result.shown_unit.size / result.curve.step_time
    axes.fill_between(frequencies, spectrum.bits, color=BLUE, alpha=0.3, lw=0)
    axes.plot(frequencies, spectrum.bits, color=BLUE, lw=1)
    unit = result.shown_unit.of_frequencies
    axes.set(xlabel=f"frequency ({unit})", ylabel="information (bits per cycle)", xlim=(0, frequencies[-1]))
    return marked(figure, result)


def course_figure(result: Record, course: Course) -> Figure:
    """Draw the rate in each stretch and each quarter of the recording."""
    figure, (axes,) = panels(size=(7, 3.2))
    stretches, quarters = (
        (np.arange(len(each)) + 0.5) / len(each) for each in (course.stretches, course.rates)
    )
    unit = result.shown_unit
    axes.plot(stretches, unit.size * course.stretches, ".", color=GREY, ms=4, label="each trial or stretch")
    axes.errorbar(
        quarters,
        unit.size * course.rates,
        unit.size * course.stderrs,
        fmt="o-",
        color=VERMILION,
        label="each quarter",
    )
    axes.set(xlabel="share of the recording", ylabel=f"rate ({unit.of_rates})", xlim=(0, 1))
    axes.legend(frameon=False)
    return marked(figure, result)


def local_figure(result: Record, local: LocalValues) -> Figure:
    """Draw the local values against time, as means over the trials and over short spans of time."""
    figure, (axes,) = panels(size=(9, 3.2))
    unit = result.shown_unit
    dt = result.curve.step_time / unit.size
    # The onset of a trial is an event worth seeing, but that of a window says nothing about its time.
    shown = local.settled if result.warmup else np.ones_like(local.settled)
    # Several trials are laid over each other by their steps, since they may share one running clock.
    is_single = not np.ptp(local.trial)
    time = (local.time / unit.size if is_single else local.step * dt)[shown]
    steps = np.round((time - time.min()) / dt).astype(np.int64)
    span = steps.max() // _MOST_POINTS + 1
    counts = np.bincount(steps // span)
    centres, means = (
        np.bincount(steps // span, each) / np.where(counts, counts, np.nan)
        for each in (time, local.bits[shown] / dt)
    )
    axes.plot(centres, means, ".-", color=BLUE, lw=0.9, ms=2)
    axes.axhline(
        (result.rate_bits or 0) * unit.size,
        color=VERMILION,
        lw=1,
        label="the rate" if is_quotable(result) else "their mean",
    )
    axes.axhline(0, color=GREY, lw=0.5)
    axes.set(
        xlabel=f"time{'' if is_single else ' in the trial'} ({unit.plural})",
        ylabel=f"local rate ({unit.of_rates})",
    )
    axes.legend(frameon=False, title=f"means over {span} steps" if span > 1 else None)
    return marked(figure, result)
