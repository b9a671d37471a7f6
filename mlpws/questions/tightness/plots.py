"""The picture of a bound's tightness."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mlpws.core.time_units import SECOND
from mlpws.io.reporting.plots import BLUE, GREY, VERMILION, bits_label, marked, panels
from mlpws.io.results.record import Record
from mlpws.questions.tightness.points import Gain, Precision

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def tightness_figure(
    bound: Record, gains: Sequence[Gain], precisions: Sequence[Precision], share: float | None
) -> Figure:
    """Draw how the full rate is extrapolated, and beside it any rates at coarser precisions."""
    columns = 2 if len(precisions) > 1 else 1
    figure, axes = panels(1, columns, size=(0.8 + 4.8 * columns, 3.9))
    _draw_extrapolation(axes[0], bound, gains, precisions[0])
    if share is not None:
        axes[0].set_title(f"The bound reaches {share:.0%} of the full rate", size="medium")
    if columns == 2:
        _draw_precisions(axes[1], bound, precisions)
    limits = [limit for each in axes for limit in each.get_ylim()]
    for each in axes:
        each.set(ylabel=bits_label(bound, as_rate=True), ylim=(min(0, *limits), 1.05 * max(limits)))
        if each.get_legend_handles_labels()[0]:
            each.legend(frameon=False, loc="best", fontsize="small")
    return marked(figure, bound)


def _draw_extrapolation(axes: Axes, bound: Record, gains: Sequence[Gain], finest: Precision) -> None:
    """Draw the rate against one over the number of other repeats, so that the full rate lies at zero."""
    size = bound.shown_unit.size
    counts, added, stderrs = np.array(gains).T
    ends = np.array([-0.06, 1.08]) / counts[0]
    axes.set(xlabel="other repeats that help to predict each one (scale of 1/R)", xlim=ends)
    axes.set_xticks([0, *1 / counts], ["∞", *(f"{each:.0f}" for each in counts)])

    def draw_level(bits: float | None, stderr: float | None, **style: Any) -> None:
        if bits is not None and stderr is not None:
            axes.plot(ends, [size * bits] * 2, lw=1.4, **style)
            axes.axhspan(
                size * (bits - stderr), size * (bits + stderr), color=style["color"], alpha=0.15, lw=0
            )

    if finest.rate_bits is not None and finest.full_rate_bits is not None:
        rates, full = size * (finest.rate_bits + added), size * finest.full_rate_bits
        full_stderr = size * (finest.full_rate_bits_stderr or 0)
        axes.errorbar(0, full, full_stderr, fmt="s", color=VERMILION, capsize=3, label="full rate")
        label = "with other repeats"
        axes.errorbar(1 / counts, rates, size * stderrs, fmt="o-", color=VERMILION, mfc="white", label=label)
        axes.plot([0, 1 / counts[-1]], [full, rates[-1]], ":", color=VERMILION)
    draw_level(finest.rate_bits, finest.rate_bits_stderr, color=BLUE, label="bound")
    label = "direct method (doubtful)" if finest.is_direct_doubtful else "direct method"
    draw_level(finest.direct_rate_bits, finest.direct_rate_bits_stderr, color=GREY, ls="--", label=label)


def _draw_precisions(axes: Axes, bound: Record, precisions: Sequence[Precision]) -> None:
    unit = bound.shown_unit
    step, name = bound.curve.step_time / unit.size, unit.plural
    if unit == SECOND and step < 0.1:
        step, name = 1000 * step, "ms"
    table = dict(zip(Precision._fields, np.array(precisions, float).T, strict=True))
    times = step * table["steps"]
    for field, form, colour, label in (
        ("direct_rate_bits", "D--", GREY, "direct method, spikes binned"),
        ("full_rate_bits", "s-", VERMILION, "full rate, spikes jittered"),
        ("rate_bits", "o-", BLUE, "bound, spikes jittered"),
    ):
        bits, stderrs = unit.size * table[field], unit.size * table[f"{field}_stderr"]
        if (known := np.isfinite(bits)).sum() > 1:
            axes.errorbar(
                times[known], bits[known], stderrs[known], fmt=form, color=colour, capsize=3, label=label
            )
    if (doubtful := table["is_direct_doubtful"] > 0).any():
        bits = unit.size * table["direct_rate_bits"][doubtful]
        axes.plot(times[doubtful], bits, "D", color=GREY, mfc="white", zorder=3, label="doubtful")
    axes.set(xscale="log", xlabel=f"precision of spike times ({name})")
    axes.set_xticks(times, [f"{each:.3g}" for each in times])
    axes.set_xticks([], minor=True)
