"""Pictures of one run. They use no pyplot, so they need no display and touch no global state."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlpws.analysis.curves import Ladder
from mlpws.analysis.record import Record
from mlpws.files import written_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#777777",
)  # fmt: skip
PALETTE = BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION


def data_label(dataset: str, simulated: bool) -> str:
    name = "the recording" if dataset in ("arrays", "file", "spikes") else dataset
    return f"{name} (simulated)" if simulated else name


def literal(name: object) -> str:
    """A name of the user's, which Matplotlib must not take for mathematics."""
    return str(name).replace("$", r"\$")


def panels(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6.0, 3.8),
    widths: tuple[float, ...] | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure of `size` inches, and its axes in reading order."""
    from mlpws.io.reporting.picture import Picture

    figure = Picture(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, width_ratios=widths).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_band(axes: Axes, places: Any, values: Any, errors: Any, **style: Any) -> None:
    """A line, with a band of one standard error about it."""
    style = {"ms": 4, "lw": 1.4} | style
    (line,) = axes.plot(places, values, **style)
    axes.fill_between(places, values - errors, values + errors, color=line.get_color(), alpha=0.22, lw=0)


def save_figure(figure: Figure, path: Path) -> None:
    with written_atomically(path) as scratch:
        # Without a date, the same figure gives the same file.
        figure.savefig(scratch, dpi=150, metadata={"CreationDate": None} if path.suffix == ".pdf" else None)


def duration_label(result: Record) -> str:
    return f"duration T ({_duration_unit(result)})"


def _duration_unit(result: Record) -> str:
    return "s" if result.time_unit == "s" else "steps"


def curve_figure(result: Record) -> Figure:
    curve = result.curve
    figure, (axes,) = panels()
    marker = "o" if len(curve.time) < 12 else ""
    label = f"{result.estimator} ± standard error"
    draw_band(axes, curve.time, curve.mi, curve.mi_stderr, color=BLUE, marker=marker, label=label)
    if curve.mi_plain is not None and result.mi_plain != result.mi:
        axes.plot(
            curve.time, curve.mi_plain, color=ORANGE, ls="--", label=f"plain filter, M = {result.particles}"
        )
    if curve.bias is not None:
        axes.plot(curve.time, curve.bias, color=GREY, ls=":", label="of which finite-sample bias")
    axes.set(
        xlabel=duration_label(result),
        ylabel=f"{result.quantity.replace('_', ' ')} I(T) (nats)",
        xlim=(0, None),
    )
    axes.set_title(data_label(result.dataset, result.simulated))
    axes.legend(frameon=False)
    return figure


def extrapolation_figure(result: Record, ladder: Ladder) -> Figure:
    from matplotlib import colormaps

    curve, counts = result.curve, np.unique(ladder.particles)
    assert curve.slope is not None
    plain, pinned = (values.reshape(len(counts), -1) for values in (ladder.plain, ladder.pinned))
    figure, (by_time, by_count) = panels(1, 2, size=(10, 3.8))
    for row, colour in enumerate(colormaps["viridis"](np.linspace(0.85, 0.1, len(counts)))):
        by_time.plot(curve.time, plain[row], color=colour, lw=1, label=f"M = {counts[row]}")
    by_time.errorbar(curve.time, curve.mi, curve.mi_stderr, color=VERMILION, lw=1, label="1/M → 0")
    by_time.set(xlabel=duration_label(result), ylabel="information I(T) (nats)")
    by_time.legend(frameon=False)

    shown = np.unique(np.linspace(0, len(curve.time) - 1, 5).round().astype(int))[-4:]
    inverse = np.array([0, 1 / counts[0]])
    for t, colour in zip(shown, (SKY, GREEN, ORANGE, BLUE), strict=False):
        by_count.plot(
            1 / counts,
            plain[:, t] - curve.mi[t],
            "o",
            color=colour,
            label=f"T = {curve.time[t]:g} {_duration_unit(result)}",
        )
        by_count.plot(1 / counts, pinned[:, t] - curve.mi[t], "v", color=colour, mfc="none")
        by_count.plot(inverse, curve.slope[t] * inverse, "--", color=colour, lw=1)
    by_count.axhline(0, color=GREY, lw=0.5)
    by_count.set(xlabel="1/M", ylabel="estimate minus intercept (nats)", xlim=(0, None))
    by_count.legend(frameon=False, title="● plain   ▽ pinned", ncols=2)
    return figure
