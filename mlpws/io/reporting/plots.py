"""The curve of an estimate, and what all our pictures share.

They use no pyplot, so they need no display and touch no global state.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT, Ladder
from mlpws.core.time_units import longest_unit_in
from mlpws.io.reporting.quoting import is_quotable, quotable_bits, refusal
from mlpws.io.results.record import Record
from mlpws.runtime.files import written_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#777777"
PALETTE = BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION


def data_label(dataset: str, simulated: bool) -> str:
    """Name the data in a title, and say so if they are simulated."""
    name = "the recording" if dataset in ("arrays", "file", "spikes") else dataset
    return f"{name} (simulated)" if simulated else name


def scored_label(result: Record) -> str:
    """Name the trials that an estimate has scored, which a model may have generated in place of the data."""
    if result.generative:
        return f"a model of {data_label(result.dataset, simulated=False)} (generated trials)"
    return data_label(result.dataset, result.simulated)


def literal(name: object) -> str:
    """Escape a name of the user's, so that Matplotlib neither takes it for mathematics nor hides it from a legend."""
    text = str(name).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def panels(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6.0, 3.8),
    widths: tuple[float, ...] | None = None,
) -> tuple[Figure, list[Axes]]:
    """Return a figure of `size` inches, and its axes in reading order."""
    from mlpws.io.reporting.picture import Picture

    figure = Picture(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, width_ratios=widths).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_band(axes: Axes, places: Any, values: Any, errors: Any, **style: Any) -> None:
    """Draw a line, with a band of one standard error about it."""
    style = {"ms": 4, "lw": 1.4} | style
    (line,) = axes.plot(places, values, **style)
    axes.fill_between(places, values - errors, values + errors, color=line.get_color(), alpha=0.22, lw=0)


def add_caution(figure: Figure, text: str) -> None:
    """Write a warning under a figure, so that it goes wherever the figure is copied."""
    figure.supxlabel(text, color=VERMILION, size="medium", weight="bold", wrap=True)


def marked(figure: Figure, result: Record) -> Figure:
    """Return the figure of a result, with a caution if that result has no number to quote."""
    if not is_quotable(result):
        add_caution(figure, f"There is {refusal(result)}.")
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    with written_atomically(path) as scratch:
        # Without a date, the same figure gives the same file.
        figure.savefig(scratch, dpi=150, metadata={"CreationDate": None} if path.suffix == ".pdf" else None)


def duration_label(result: Record) -> str:
    return f"duration T ({result.shown_unit.plural})"


def shown_durations(result: Record) -> Floats:
    """The durations of the result's curve, in the unit of `duration_label`."""
    return result.curve.time / result.shown_unit.size


def bits_label(result: Record, as_rate: bool) -> str:
    """Label an axis of rates or of totals."""
    return f"information rate ({result.shown_unit.of_rates})" if as_rate else "information (bits)"


def shown_bits(result: Record, as_rate: bool, like: Record) -> Floats:
    """Return the rate or the total and its error, in the unit of `bits_label(like)`, or NaN if not quotable."""
    return np.array(quotable_bits(result, as_rate)) * (like.shown_unit.size if as_rate else 1)


def counted_axis(axes: Axes, counts: Sequence[int]) -> None:
    """Make the x axis logarithmic, with a tick at each count."""
    axes.set_xscale("log")
    axes.set_xticks(counts, [f"{each:,}" for each in counts])
    axes.set_xticks([], minor=True)


def dose_clock(result: Record) -> tuple[float, str]:
    """Return the factor that turns the times of cells' readings into minutes or hours, and the label of that axis."""
    if result.time_unit != "s":
        return 1, "reading"
    unit = longest_unit_in(result.curve.time[-1] / 5)
    return 1 / unit.size, f"time ({unit.plural})"


def _time_axis(result: Record) -> tuple[float, str]:
    """Return the factor that turns the times of a result's curve into those that are shown, and their label."""
    if result.doses:
        return dose_clock(result)
    return 1 / result.shown_unit.size, duration_label(result)


def draw_curve(axes: Axes, result: Record, like: Record | None = None, **style: Any) -> None:
    """Draw the information in bits against the duration, in the result's own unit of time or in that of `like`."""
    curve = result.curve
    scale, label = _time_axis(like or result)
    bits, stderrs = curve.mi * BITS_PER_NAT, curve.mi_stderr * BITS_PER_NAT
    draw_band(axes, scale * curve.time, bits, stderrs, marker="o" if len(bits) < 12 else "", **style)
    what = "capacity" if result.is_capacity else result.quantity.replace("_", " ")
    axes.set(xlabel=label, ylabel=f"{what} {'so far' if result.doses else 'I(T)'} (bits)")
    axes.update_datalim([(min(0, scale * curve.time[0]), 0)])


def curve_figure(result: Record) -> Figure:
    """Draw the information against the duration, with whatever other estimates or bounds the result has."""
    curve = result.curve
    times = _time_axis(result)[0] * curve.time
    figure, (axes,) = panels()
    draw_curve(axes, result, color=BLUE, label=f"{result.estimator} ± standard error")
    if curve.mi_plain is not None and result.mi_plain != result.mi:
        label = f"plain filter with {result.particles} particles"
        axes.plot(times, curve.mi_plain * BITS_PER_NAT, color=ORANGE, ls="--", label=label)
    if curve.mi_upper is not None:
        axes.plot(times, curve.mi_upper * BITS_PER_NAT, color=ORANGE, ls="--", label="upper bound")
    if curve.bias is not None:
        axes.plot(times, curve.bias * BITS_PER_NAT, color=GREY, ls=":", label="of which finite-sample bias")
    axes.set_title(f"The information in {scored_label(result)}")
    axes.legend(frameon=False)
    return marked(figure, result)


def extrapolation_figure(result: Record, ladder: Ladder) -> Figure:
    """Draw the estimate for each number M of particles: against the duration, and against 1/M with its line."""
    from matplotlib import colormaps

    curve = result.curve
    counts = np.unique(ladder.particles)
    times = shown_durations(result)
    assert curve.slope is not None
    plain, pinned = (
        BITS_PER_NAT * values.reshape(len(counts), -1) for values in (ladder.plain, ladder.pinned)
    )
    bits, stderrs, slopes = (BITS_PER_NAT * each for each in (curve.mi, curve.mi_stderr, curve.slope))
    figure, (by_time, by_count) = panels(1, 2, size=(10, 3.8))
    for row, colour in enumerate(colormaps["viridis"](np.linspace(0.85, 0.1, len(counts)))):
        by_time.plot(times, plain[row], color=colour, lw=1, label=f"M = {counts[row]}")
    by_time.errorbar(times, bits, stderrs, color=VERMILION, lw=1, label="1/M → 0")
    by_time.set(xlabel=duration_label(result), ylabel="information I(T) (bits)")
    by_time.legend(frameon=False)

    shown = np.unique(np.linspace(0, len(curve.time) - 1, 5).round().astype(int))[-4:]
    inverse = np.array([0, 1 / counts[0]])
    for t, colour in zip(shown, (SKY, GREEN, ORANGE, BLUE), strict=False):
        by_count.plot(
            1 / counts,
            plain[:, t] - bits[t],
            "o",
            color=colour,
            label=f"T = {times[t]:g} {result.shown_unit.plural}",
        )
        by_count.plot(1 / counts, pinned[:, t] - bits[t], "v", color=colour, mfc="none")
        by_count.plot(inverse, slopes[t] * inverse, "--", color=colour, lw=1)
    by_count.axhline(0, color=GREY, lw=0.5)
    by_count.set(xlabel="1/M", ylabel="estimate minus intercept (bits)", xlim=(0, None))
    by_count.legend(frameon=False, title="● plain   ▽ pinned", ncols=2)
    return marked(figure, result)
