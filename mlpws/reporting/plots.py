"""Pictures of one run. They use no pyplot, so they need no display and touch no global state."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.files import written_atomically
from mlpws.result import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#777777",
)  # fmt: skip


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.0, 3.8)
) -> tuple[Figure, list[Axes]]:
    """A figure of `size` inches, and its axes in reading order."""
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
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
    axes.set(xlabel=duration_label(result), ylabel="information I(T) (nats)", xlim=(0, None))
    axes.set_title(f"{result.dataset}{' (simulated)' if result.simulated else ''}")
    axes.legend(frameon=False)
    return figure
