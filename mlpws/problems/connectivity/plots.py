"""The links as a graph, and as a heat map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.time_units import ShownUnit
from mlpws.io.reporting.plots import BLUE, GREY, VERMILION, literal, panels

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure

_SIGNS = {1: (VERMILION, "raises"), -1: (BLUE, "lowers"), 0: (GREY, "neither, or both")}
_MOST_ON_A_RING = 24
_MOST_LABELS = 120
_MOST_ARROWS = 500  # the strongest; Matplotlib draws each on its own


def graph_figure(graph: nx.DiGraph, unit: ShownUnit) -> Figure:
    """Draw the signals on a ring, or if they are many, those with links so that linked ones lie close."""
    import networkx as nx
    from matplotlib.lines import Line2D

    edges = sorted(graph.edges(data=True), key=lambda edge: -edge[2]["rate_bits"])[:_MOST_ARROWS]
    title = "No links were found"
    if edges:
        title = f"The widest link has {unit.rate_text(edges[0][2]['rate_bits'], 2)}"
    if len(edges) < graph.number_of_edges():
        title += f", and the {len(edges)} strongest are shown"
    if len(graph) <= _MOST_ON_A_RING:
        places = nx.circular_layout(graph)
    else:
        graph = nx.Graph([edge[:2] for edge in edges])
        places = nx.kamada_kawai_layout(graph, dist=_distances(graph))
    side = min(5 + len(graph) / 20, 10)
    figure, (axes,) = panels(size=(side + 0.6, side))
    size = 10 if len(graph) <= _MOST_ON_A_RING else 7
    has_labels = len(graph) <= _MOST_LABELS
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": GREY}
    labels = {
        name: axes.text(
            place[0],
            place[1],
            literal(name) if has_labels else " ",
            size=size if has_labels else 2,
            bbox=box,
            ha="center",
            va="center",
        )
        for name, place in places.items()
    }
    for source, target, link in reversed(edges):
        share = max(link["rate_bits"], 0) / max(edges[0][2]["rate_bits"], 1e-12)
        arrow = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.12",  # which parts the two directions of a pair
            "color": _SIGNS[link["sign"]][0],
            "linewidth": (0.06 + 0.3 * share) * size,
            "mutation_scale": 1.6 * size,
            "patchA": labels[source].get_bbox_patch(),
            "patchB": labels[target].get_bbox_patch(),
        }
        axes.annotate("", places[target], places[source], arrowprops=arrow, zorder=4)
    handles = [Line2D([], [], color=colour, label=label) for colour, label in _SIGNS.values()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    axes.update_datalim(list(places.values()) or [(0, 0)])
    axes.margins(0.08)
    axes.autoscale_view()
    axes.set_title(title)
    axes.set_axis_off()
    return figure


def _distances(graph: nx.Graph) -> dict[str, dict[str, int]]:
    """Return how many links lie between each two signals. Separate parts are put just beyond the furthest."""
    import networkx as nx

    lengths = dict(nx.shortest_path_length(graph))
    furthest = max((max(each.values()) for each in lengths.values()), default=0)
    return {name: dict.fromkeys(graph, furthest + 1) | own for name, own in lengths.items()}


def matrix_figure(rates: Floats, names: Sequence[str], unit: ShownUnit) -> Figure:
    """Draw `[source, target]` rates as a heat map, in which the targets that were not tested are grey."""
    side = min(3.5 + 0.12 * len(names), 9)
    figure, (axes,) = panels(size=(side + 1.2, side))
    axes.set_facecolor("0.85")
    highest = max(float(np.nanmax(rates)) * unit.size, 0) or 1
    image = axes.imshow(rates * unit.size, cmap="Blues", vmin=0, vmax=highest, interpolation="nearest")
    ticks = range(0, len(names), -(-len(names) // 40))
    labels = [literal(names[each]) for each in ticks]
    axes.set_xticks(ticks, labels, rotation=90)
    axes.set_yticks(ticks, labels)
    axes.set(xlabel="target", ylabel="source")
    figure.colorbar(image, ax=axes, label=f"causation entropy ({unit.of_rates})", shrink=0.8)
    return figure
