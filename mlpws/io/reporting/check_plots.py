"""Pictures that show whether a result can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.arrays import Floats, standardised
from mlpws.core.curves import BITS_PER_NAT, Epoch
from mlpws.io.reporting.plots import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    VERMILION,
    duration_label,
    panels,
    shown_durations,
)
from mlpws.io.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_LAGS = 30  # of an autocorrelation


def gap_figure(result: Record, plain: Floats, ess: Floats) -> Figure:
    """Draw the gap between the plain and the reported estimate, and the share of particles that carry weight."""
    curve = result.curve
    times = shown_durations(result)
    figure, (gap, particles) = panels(1, 2, size=(9, 3.2))
    gap.fill_between(
        times,
        0,
        BITS_PER_NAT * curve.mi_stderr / 2,
        color=BLUE,
        alpha=0.2,
        lw=0,
        label="half a standard error",
    )
    gap.plot(times, BITS_PER_NAT * (plain - curve.mi), color=ORANGE, label="plain filter minus reported")
    gap.set(xlabel=duration_label(result), ylabel="gap (bits)")
    gap.legend(frameon=False)
    particles.plot(times, ess, color=BLUE)
    particles.set(xlabel=duration_label(result), ylabel="effective share of particles", ylim=(0, 1.02))
    return figure


def training_figure(epochs: Sequence[Epoch]) -> Figure:
    """Draw one panel for each kind of loss, one colour for each model, and one line for each fold.

    A model that was solved in one step has no curve. It is drawn, as a point, only if no model has one.
    """
    runs: dict[str, list[Epoch]] = {}
    for epoch in epochs:
        runs.setdefault(epoch[0], []).append(epoch)
    curves = {name: rows for name, rows in runs.items() if len(rows) > 1}
    marker = "" if curves else "o"
    runs = curves or runs
    # A name such as "race_lstm_fold2" begins with the kind of loss, and ends with any fold.
    kinds = list(dict.fromkeys(name.partition("_")[0] for name in runs))
    models = list(dict.fromkeys(name.partition("_fold")[0] for name in runs))
    columns = max(len(kinds), 1)
    figure, axes = panels(1, columns, size=(1.5 + 4.5 * columns, 3.4))
    for name, rows in runs.items():
        panel = axes[kinds.index(name.partition("_")[0])]
        model = name.partition("_fold")[0]
        _, numbers, train, validation = zip(*rows, strict=True)
        colour = PALETTE[models.index(model) % len(PALETTE)]
        is_first = model not in [line.get_label() for line in panel.lines]
        panel.plot(
            numbers, validation, color=colour, lw=1.2, marker=marker, label=model if is_first else None
        )
        panel.plot(numbers, train, color=colour, lw=0.8, ls=":", marker=marker, mfc="none")
    for kind, panel in zip(kinds, axes, strict=False):
        losses = np.array([row[2:] for row in epochs if row[0].startswith(kind)])
        unit = "nats" if kind == "critic" else "nats/step"
        panel.set(xlabel="epoch", ylabel=f"loss ({unit})", ylim=_loss_limits(losses))
        panel.legend(frameon=False, title="solid: validation, dotted: training", title_fontsize="small")
    return figure


def _loss_limits(losses: Floats) -> tuple[float, float]:
    """Return a range that leaves out the highest tenth of the losses, which would flatten the rest."""
    finite = losses[np.isfinite(losses)]
    low, high = np.quantile(finite, [0, 0.9]) if finite.size else (0, 1)
    margin = 0.1 * (high - low) + 1e-6
    return low - margin, high + 3 * margin


def input_figure(innovations: Floats) -> Figure:
    """Draw the histogram and the autocorrelation of a law's innovations, beside those of standard normal noise."""
    figure, (spread, memory) = panels(1, 2, size=(9, 3.2))
    edges = np.linspace(-5, 5, 61)
    spread.hist(
        innovations.ravel().clip(-5, 5), list(edges), density=True, color=BLUE, alpha=0.6, label="recorded"
    )
    spread.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), color="black", lw=1, label="assumed")
    spread.set(xlabel="error of prediction (standard deviations)", ylabel="density")
    spread.legend(frameon=False)
    lags = _draw_autocorrelation(memory, innovations, BLUE)
    pairs = np.array([innovations[:, lag:].size for lag in lags])  # which are fewer at a longer lag
    chance = 2 / np.sqrt(pairs)
    memory.fill_between(lags, -chance, chance, color=GREY, alpha=0.25, lw=0, label="95% of chance values")
    memory.legend(frameon=False)
    return figure


def model_figure(recorded: Floats, generated: Floats) -> Figure:
    """Draw the histograms and the autocorrelations of recorded responses and of a channel's own."""
    figure, (spread, memory) = panels(1, 2, size=(9, 3.2))
    both = np.concatenate([recorded, generated]).ravel()
    are_counts = (both == both.round()).all() and np.ptp(both) < 40
    edges = np.arange(both.min() - 0.5, both.max() + 1) if are_counts else np.histogram_bin_edges(both, 40)
    for values, name, colour in ((recorded, "recorded", "black"), (generated, "generated", VERMILION)):
        spread.hist(
            values.ravel(), list(edges), density=True, histtype="step", color=colour, label=name, log=True
        )
        _draw_autocorrelation(memory, values, colour)
    spread.set(xlabel="response", ylabel="density")
    spread.legend(frameon=False)
    return figure


def _draw_autocorrelation(axes: Axes, values: Floats, colour: str) -> range:
    """Draw the autocorrelation of `[trial, time, feature]` values within their trials, and return its lags."""
    standard = standardised(values, (0, 1))
    lags = range(1, min(_MOST_LAGS, values.shape[1] - 1) + 1)
    axes.plot(
        lags, [(standard[:, lag:] * standard[:, :-lag]).mean() for lag in lags], ".-", color=colour, lw=1
    )
    axes.set(xlabel="lag (steps)", ylabel="autocorrelation")
    return lags
