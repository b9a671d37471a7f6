"""Pictures for the questions that follow an estimate: a comparison, a learning curve, a decoded stimulus."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.time_units import ShownUnit
from mlpws.io.reporting.plots import (
    BLUE,
    ORANGE,
    add_caution,
    bits_label,
    counted_axis,
    draw_curve,
    literal,
    panels,
    shown_bits,
)
from mlpws.io.reporting.quoting import NO_NUMBER, is_quotable
from mlpws.io.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FEATURES = 3


def comparison_figure(conditions: Sequence[tuple[str, Record]], as_rate: bool, verdict: str) -> Figure:
    figure, (growth, both) = panels(1, 2, size=(9, 3.8), widths=(2, 1))
    like = conditions[0][1]
    for place, ((name, result), colour) in enumerate(zip(conditions, (BLUE, ORANGE), strict=True)):
        if not is_quotable(result):
            continue
        draw_curve(growth, result, like, color=colour, label=literal(name))
        bits, stderr = shown_bits(result, as_rate, like)
        both.bar(place, bits, 0.6, yerr=stderr, color=colour, capsize=4)
    if growth.lines:
        growth.legend(frameon=False)
    if left_out := [literal(name) for name, result in conditions if not is_quotable(result)]:
        add_caution(figure, f"Left out, with {NO_NUMBER}: {' and '.join(left_out)}")
        both.set_xlim(-0.5, 1.5)
    both.set_xticks([0, 1], [literal(name) for name, _ in conditions])
    both.set_ylabel(bits_label(like, as_rate))
    both.set_title(verdict, size="medium")
    return figure


def learning_figure(estimates: Mapping[int, Record], as_rate: bool, size_unit: str, verdict: str) -> Figure:
    figure, (axes,) = panels(size=(6.5, 3.9))
    like = estimates[max(estimates)]
    bits, stderrs = np.array([shown_bits(each, as_rate, like) for each in estimates.values()]).T
    axes.errorbar(list(estimates), bits, stderrs, fmt="o-", color=BLUE, capsize=3)
    if left_out := [f"{size:,}" for size, each in estimates.items() if not is_quotable(each)]:
        add_caution(figure, f"Left out, with {NO_NUMBER}: {' and '.join(left_out)} {size_unit}")
        axes.set_xlim(0.8 * min(estimates), 1.25 * max(estimates))
    counted_axis(axes, list(estimates))
    axes.set(xlabel=f"training data ({size_unit})", ylabel=bits_label(like, as_rate))
    axes.set_ylim(min(0, axes.get_ylim()[0]), 1.08 * axes.get_ylim()[1])
    axes.set_title(verdict, size="medium", wrap=True)
    return figure


def decoding_figure(time: Floats, values: Floats, level: float, unit: ShownUnit) -> Figure:
    """`values` is `[(stimulus, mean, lower, upper), time, feature]`."""
    time = time / unit.size
    features = min(values.shape[2], _MOST_FEATURES)
    figure, axes = panels(features, 1, size=(9, 1.2 + 2.1 * features))
    for feature, each in enumerate(axes):
        stimulus, mean, lower, upper = values[..., feature]
        each.plot(time, stimulus, color="black", lw=1, label="stimulus")
        each.plot(time, mean, color=BLUE, lw=1.4, label="decoded")
        each.fill_between(time, lower, upper, color=BLUE, alpha=0.22, lw=0, label=f"{level:.0%} band")
        each.set_ylabel("stimulus" + f" {feature + 1}" * (values.shape[2] > 1))
    axes[-1].set_xlabel(f"time ({unit.plural})")
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return figure
