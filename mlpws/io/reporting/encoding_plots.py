"""The picture of what a response encodes, and the words that go with it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.encoding import Density, Encoding, Filters, History, Nonlinearity
from mlpws.core.time_units import SECOND, ShownUnit
from mlpws.io.reporting.plots import BLUE, GREY, PALETTE, draw_band, literal, marked, panels
from mlpws.io.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWN = 3  # filters, each of which takes a row
_MOST_LINES = 4  # features or cells that are drawn as lines in one panel
_SMALLEST_IMAGE = 25  # features, from which a square number of them is drawn as a square
_SHOWN_SHARE = 0.99  # of a curve's squares, or of a spectrum's area, that its axis has to cover
LEAST_EFFECT = 0.02  # of the response's own past, below which it counts as none
_MILLISECOND = ShownUnit("ms", "ms", 1e-3)
_FINE_STEP = 0.05  # seconds, up to which lags are shown in milliseconds

ENCODING_TEXT = (
    "A filter is a weighted sum of the recent stimulus that the model of the response follows. Beside each filter is "
    "the mean recorded response against its output. Below are the effect of the response's own past, and the rate "
    "divided among the frequencies of the stimulus. Bands are one standard error."
)


def lag_scale(dt: float, unit: ShownUnit) -> tuple[float, str]:
    """Return the length of a step of `dt` in the unit that suits lags, and that unit's name."""
    if unit == SECOND and dt <= _FINE_STEP:
        unit = _MILLISECOND
    return dt / unit.size, unit.plural


def encoding_figure(result: Record, encoding: Encoding, cells: Sequence[str] = ()) -> Figure:
    """Draw a row for each of the first filters, and one for the response's own past and the spectrum."""
    filters, history = encoding.filters, encoding.history
    count, _, features = filters.weights.shape
    rows = min(count, _MOST_DRAWN)
    columns = 3 if rows and features > _MOST_LINES else 2
    figure, axes = panels(rows + 1, columns, size=(3 + 3 * columns, 0.3 + 2.6 * (rows + 1)))
    step, unit = lag_scale(result.curve.step_time, result.shown_unit)
    names = list(cells) or [str(cell + 1) for cell in range(len(history.effects))]
    drawn = {int(cell): f"cell {names[cell]}" for cell in _drawn_cells(encoding)}
    for index in range(rows):
        row = axes[index * columns : (index + 1) * columns]
        if columns == 2:
            _draw_filter(row[0], filters, index, step)
        else:
            _draw_field(row[0], row[1], filters, index, step, unit)
        row[0].set(xlabel=f"time before the response ({unit})", ylabel="weight")
        row[0].set_title(
            f"Filter {index + 1}: {filters.shares[index]:.0%} of the sensitivity", loc="left", size="medium"
        )
        _draw_nonlinearity(row[-1], encoding.nonlinearity, index, drawn, history.is_factor)
    past, spectrum, *spare = axes[rows * columns :]
    _draw_history(past, history, drawn, step, unit)
    if step == 1:
        for each in axes[::columns]:
            each.locator_params("x", integer=True)
    if len(encoding.density.cycles):
        _draw_density(spectrum, result, encoding.density)
    else:
        spare.append(spectrum)
    for each in spare:
        each.set_axis_off()
    if not count:
        spectrum.text(0.5, 0.5, "No filter of the stimulus was found.", ha="center")
    return marked(figure, result)


def _shown(sizes: Floats) -> slice:
    """Return the lags to draw: the first ones, which hold nearly all of the `sizes`, and a margin."""
    totals = np.nancumsum(sizes)
    needed = np.searchsorted(totals, _SHOWN_SHARE * np.nansum(sizes))
    return slice(max(math.ceil(1.3 * needed) + 2, 10))


def _draw_lines(axes: Axes, places: Floats, values: Floats, stderrs: Floats, labels: Sequence[str]) -> None:
    """Draw each row of `values` with its band, and a legend if there are several."""
    marker = "o" if len(places) <= 20 else ""
    for line, errors, label, colour in zip(values, stderrs, labels, PALETTE, strict=False):
        if not np.isnan(line).all():
            draw_band(axes, places, line, errors, color=colour, label=literal(label), marker=marker, ms=3)
    if len(labels) > 1 and not np.isnan(values).all():
        axes.legend(frameon=False, fontsize="small")


def _draw_filter(axes: Axes, filters: Filters, index: int, step: float) -> None:
    shown = _shown(np.square(filters.weights[:_MOST_DRAWN]).sum(axis=(0, 2)))
    weights, stderrs = filters.weights[index, shown].T, filters.stderrs[index, shown].T
    axes.axhline(0, color=GREY, lw=0.5)
    labels = [f"feature {feature + 1}" for feature in range(len(weights))]
    _draw_lines(axes, step * filters.lags[shown], weights, stderrs, labels)


def _draw_field(course: Axes, field: Axes, filters: Filters, index: int, step: float, unit: str) -> None:
    """Draw the filter of a movie: the course of its strongest feature, and all its features at the strongest lag."""
    weights = filters.weights[index]
    lag, feature = np.unravel_index(np.abs(weights).argmax(), weights.shape)
    shown = _shown(np.square(weights[:, feature]))
    course.axhline(0, color=GREY, lw=0.5)
    own = np.s_[index, shown, feature]
    label = f"feature {feature + 1}, the strongest"
    draw_band(
        course,
        step * filters.lags[shown],
        filters.weights[own],
        filters.stderrs[own],
        color=BLUE,
        label=label,
    )
    course.legend(frameon=False, fontsize="small")

    features = weights.shape[1]
    side = math.isqrt(features)
    field.set_title(f"Its features at {step * filters.lags[lag]:.3g} {unit}", loc="left", size="medium")
    if side**2 == features >= _SMALLEST_IMAGE:
        limit = np.abs(weights).max()
        extent = 0.5, side + 0.5, side + 0.5, 0.5
        image = field.imshow(
            weights[lag].reshape(side, side), "RdBu_r", vmin=-limit, vmax=limit, extent=extent
        )
        field.figure.colorbar(image, ax=field, label="weight")
        field.set(xlabel=f"column, in rows of {side} features", ylabel="row")
        field.locator_params(integer=True)
    else:
        field.axhline(0, color=GREY, lw=0.5)
        draw_band(field, np.arange(1, features + 1), weights[lag], filters.stderrs[index, lag], color=BLUE)
        field.set(xlabel="feature", ylabel="weight")
        field.locator_params("x", integer=True)


def _drawn_cells(encoding: Encoding) -> Integers:
    """Return the few cells that follow the filters most clearly. Those whose own past was measured come first."""
    found = encoding.nonlinearity
    responses = np.ma.masked_invalid(found.responses)
    clearness = responses.std(axis=1) / np.ma.masked_invalid(found.stderrs).mean(axis=1)
    is_unmeasured = np.isnan(encoding.history.effects).all(axis=1)
    return np.sort(np.lexsort((-clearness.filled(0).sum(axis=0), is_unmeasured))[:_MOST_LINES])


def _draw_nonlinearity(
    axes: Axes, found: Nonlinearity, index: int, cells: dict[int, str], are_counts: bool
) -> None:
    is_filled = ~np.isnan(found.drives[index])
    responses, stderrs = (each[index, is_filled].T[list(cells)] for each in (found.responses, found.stderrs))
    _draw_lines(axes, found.drives[index, is_filled], responses, stderrs, list(cells.values()))
    axes.set_title("Its nonlinearity", loc="left", size="medium")
    axes.set(
        xlabel=f"output of filter {index + 1} (standard deviations)",
        ylabel="mean count per step" if are_counts else "mean response",
    )


def _draw_history(axes: Axes, history: History, cells: dict[int, str], step: float, unit: str) -> None:
    """Draw the effect of each cell's own past against the lag."""
    neutral = 1 if history.is_factor else 0
    effects, stderrs = history.effects[list(cells)], history.stderrs[list(cells)]
    squares = np.square(effects - neutral)
    shown = _shown(np.where(squares > LEAST_EFFECT**2, squares, 0).sum(axis=0))
    lags = step * np.arange(1, effects.shape[1] + 1)[shown]
    axes.axhline(neutral, color=GREY, lw=0.5)
    _draw_lines(axes, lags, effects[:, shown], stderrs[:, shown], list(cells.values()))
    # A past that has no effect should look flat, and not show its rounding errors.
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, neutral - 0.2), max(high, neutral + 0.2))
    axes.set_title("The response's own past", loc="left", size="medium")
    if history.is_factor:
        axes.set(xlabel=f"time since an event ({unit})", ylabel="factor on the expected count")
    else:
        axes.set(xlabel=f"time before the response ({unit})", ylabel="weight")


def _draw_density(axes: Axes, result: Record, density: Density) -> None:
    to_shown = result.shown_unit.size / result.curve.step_time
    shown = _shown(density.bits)
    frequencies = to_shown * density.cycles[shown]
    draw_band(axes, frequencies, density.bits[shown], density.stderrs[shown], color=BLUE, label="this model")
    if linear := result.checks.spectrum:
        axes.plot(to_shown * linear.cycles, linear.bits, color=GREY, lw=0.7, zorder=1, label="coherence")
        axes.legend(frameon=False, fontsize="small")
    axes.set_title("The information by frequency", loc="left", size="medium")
    axes.set(xlabel=f"frequency ({result.shown_unit.of_frequencies})", ylabel="information (bits per cycle)")
    axes.set(xlim=(0, frequencies[-1]), ylim=(0, None))
