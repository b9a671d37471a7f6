"""The table of pairs, as a heat map and in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.time_units import ShownUnit
from mlpws.io.reporting.plots import VERMILION, add_caution, literal, panels
from mlpws.io.reporting.quoting import NO_NUMBER
from mlpws.io.reporting.summary import Rows, p_text, rate_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


_LEVEL = 0.05  # the corrected p-value below which a pair gets a star


def pairs_figure(table: pd.DataFrame, unit: ShownUnit) -> Figure:
    """Draw the rates of a `pairs_table` as a heat map, with a row for each source."""
    names = list(dict.fromkeys([*table["source"], *table["target"]]))
    done = table.dropna(subset="rate_bits")
    rates = np.full((len(names), len(names)), np.nan)
    side = 2.2 + 0.75 * len(names)
    figure, (axes,) = panels(size=(side + 1.5, side))
    highest = max([1e-12, *unit.size * done["rate_bits"]])
    for pair in done.to_dict("records"):
        row, column = names.index(pair["source"]), names.index(pair["target"])
        rates[row, column] = rate = unit.size * pair["rate_bits"]
        text = f"{rate:.2g}*" if pair["p_corrected"] < _LEVEL else f"{rate:.2g}"
        colour = "white" if rate > highest / 2 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour)
    untrusted = table[table["trust"] == "no"]
    for source, target in zip(untrusted["source"], untrusted["target"], strict=True):
        axes.text(names.index(target), names.index(source), "?", ha="center", va="center", color=VERMILION)
    if len(untrusted):
        add_caution(figure, f"? {NO_NUMBER}")
    image = axes.imshow(rates, cmap="Blues", vmin=0, vmax=highest)
    labels = list(map(literal, names))
    axes.set_xticks(range(len(names)), labels, rotation=30, ha="right")
    axes.set_yticks(range(len(names)), labels)
    axes.set(xlabel="target", ylabel="source", title=f"* corrected p < {_LEVEL}")
    first = table.dropna(subset="quantity").iloc[0]
    figure.colorbar(image, ax=axes, label=f"{first['quantity'].replace('_', ' ')} ({unit.of_rates})")
    return figure


def pair_rows(table: pd.DataFrame, unit: ShownUnit) -> Rows:
    """Return a row of the summary for each pair of a `pairs_table`."""
    import pandas as pd

    rows = []
    for pair in table.to_dict("records"):
        if pd.notna(pair["rate_bits"]):
            rate = rate_text(pair["rate_bits"], pair["rate_bits_stderr"], unit)
            text = f"{rate}, corrected {p_text(pair['p_corrected'])}"
            if isinstance(pair["warnings"], str):
                text += "; read its warnings"
        elif pair["trust"] == "no":
            text = f"{NO_NUMBER}; read its warnings"
        else:
            text = "no result"
        rows.append((f"{pair['source']} → {pair['target']}", text))
    return rows
