"""Pictures of one run. They use no pyplot, so they need no display and touch no global state."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.files import written_atomically
from mlpws.result import Ladder, Result

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#777777",
)  # fmt: skip


def panels(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6.0, 3.8),
    widths: tuple[float, ...] | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure of `size` inches, and its axes in reading order."""
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, width_ratios=widths).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save_figure(figure: Figure, path: Path) -> None:
    with written_atomically(path) as scratch:
        figure.savefig(scratch, dpi=150)


def duration_label(result: Result) -> str:
    return f"duration T ({'s' if result.time_unit == 's' else 'steps'})"


def curve_figure(result: Result) -> Figure:
    curve = result.curve
    figure, (axes,) = panels()
    marker = "o" if len(curve.time) < 12 else ""
    axes.fill_between(
        curve.time, curve.mi - curve.mi_stderr, curve.mi + curve.mi_stderr, color=BLUE, alpha=0.25, lw=0
    )
    axes.plot(curve.time, curve.mi, color=BLUE, marker=marker, label=f"{result.estimator} ± standard error")
    if curve.mi_plain is not None and result.mi_plain != result.mi:
        axes.plot(
            curve.time, curve.mi_plain, color=ORANGE, ls="--", label=f"plain filter, M = {result.particles}"
        )
    if curve.bias is not None:
        axes.plot(curve.time, curve.bias, color=GREY, ls=":", label="of which finite-sample bias")
    axes.set(xlabel=duration_label(result), ylabel="information I(T) (nats)", xlim=(0, None))
    axes.set_title(f"{result.dataset}{' (simulated)' if result.simulated else ''}")
    axes.legend(frameon=False)
    return figure


def extrapolation_figure(result: Result, ladder: Ladder) -> Figure:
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
            1 / counts, plain[:, t] - curve.mi[t], "o", color=colour, label=f"T = {curve.time[t]:g}"
        )
        by_count.plot(1 / counts, pinned[:, t] - curve.mi[t], "v", color=colour, mfc="none")
        by_count.plot(inverse, curve.slope[t] * inverse, "--", color=colour, lw=1)
    by_count.axhline(0, color=GREY, lw=0.5)
    by_count.set(xlabel="1/M", ylabel="estimate minus intercept (nats)", xlim=(0, None))
    by_count.legend(frameon=False, title="● plain   ▽ pinned", ncols=2)
    return figure
