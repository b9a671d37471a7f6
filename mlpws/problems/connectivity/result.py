"""The result of `connectivity`, and reading it back."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.findings import Finding
from mlpws.core.significance import holm
from mlpws.core.time_units import ShownUnit, shown_unit
from mlpws.core.wording import counted
from mlpws.io.readers.wording import listed, quoted
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.summary import Rows, p_text, rate_text
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import origin_of
from mlpws.io.results.outcome import Outcome
from mlpws.problems.connectivity.plots import graph_figure, matrix_figure

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from matplotlib.figure import Figure

_LINKS_SHOWN = 12
_PAIRS_NAMED = 5
_EFFECT_WORDS = {
    1: "raises it",
    -1: "lowers it",
    "mean": "moves it both ways",
    "spread": "sets its spread",
    "gated": "acts through a gate",
}


class MeasuredPair(NamedTuple):
    """A source that the model of a target has kept, whether or not it passes as a link. Signals count from 0."""

    source: int
    target: int
    rate_bits: float
    rate_bits_stderr: float
    delay_steps: int
    sign: int
    effect: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Connectivity(Outcome):
    """What `connectivity` returns. All matrices are `[source, target]`, and NaN for the targets that were not tested.

    Attributes:
        names: The signals, in the order of the matrices.
        strength: The evidence for a link in nats, which ranks every pair. Where it is above 0, it is minus the
            logarithm of `p_value`. It grows with the length of the recording, so it is no size of an effect.
        level, correction: The chance of a false link that was allowed, and how the number of pairs was allowed for.
        longest_lag: The longest delay that was looked for, in steps.
        alike: Pairs of signals, by their numbers, that are so alike that their links cannot be told apart.
        same_step: Pairs that go together within a step, as under a hidden common driver or a faster link.
        sharing: The targets that have slow fluctuations in common with other signals.
        noiseless: The targets that their models foretell almost exactly.

    Examples:
        >>> a, b = np.random.default_rng(0).normal(size=(2, 2000))
        >>> found = mlpws.connectivity({"a": a, "b": b + np.roll(a, 3)})
        >>> found.links.tolist(), round(float(found.rate_bits[0, 1]), 1), list(found.to_networkx().edges)
        ([[False, True], [False, False]], 0.5, [('a', 'b')])
    """

    names: tuple[str, ...]
    strength: Floats
    measured: tuple[MeasuredPair, ...]
    level: float
    correction: str
    dt: float | None
    is_unit_assumed: bool
    steps: int
    trials: int
    longest_lag: int
    covariates: tuple[str, ...]
    alike: tuple[tuple[int, int], ...]
    same_step: tuple[tuple[int, int], ...]
    sharing: tuple[int, ...]
    noiseless: tuple[int, ...]
    noticed: tuple[Finding, ...]  # in reading and preparing the signals

    bound = "none"  # the rates are estimates

    # The matrices

    @cached_property
    def p_value(self) -> Floats:
        """The p-value of each pair. It allows for the lags and the shapes that were tried, but not for other pairs."""
        return np.where(np.eye(len(self.names), dtype=bool), np.nan, np.exp(-self.strength.clip(min=0)))

    @cached_property
    def p_corrected(self) -> Floats:
        """The p-values after the `correction` for the number of pairs that were tested."""
        is_tested = np.isfinite(self.p_value)
        corrected = np.full(self.p_value.shape, np.nan)
        corrected[is_tested] = (holm if self.correction == "holm" else _false_discovery)(
            self.p_value[is_tested]
        )
        return corrected

    @cached_property
    def links(self) -> Flags:
        """Whether each source drives each target."""
        return (self.p_corrected <= self.level) & np.isfinite(self.delay_steps)

    @cached_property
    def rate_bits(self) -> Floats:
        """The causation entropy in bits a second, or a step without `dt`. It is 0 for a source that was left out."""
        return self._matrix("rate_bits", 0)

    @cached_property
    def rate_bits_stderr(self) -> Floats:
        """The standard error of each rate that was measured, and NaN for the others."""
        return self._matrix("rate_bits_stderr", np.nan)

    @cached_property
    def delay_steps(self) -> Floats:
        """The lag at which each source tells most of its target. It is NaN for a source that was left out."""
        return self._matrix("delay_steps", np.nan)

    @property
    def delay(self) -> Floats:
        """The same in seconds, or in steps without `dt`."""
        return self.delay_steps * (self.dt or 1)

    @cached_property
    def sign(self) -> Integers:
        """1 where a larger source raises its target, -1 where it lowers it, and 0 where it does neither or both."""
        return np.nan_to_num(self._matrix("sign", 0)).astype(int)

    def _matrix(self, field: str, otherwise: float) -> Floats:
        matrix = np.where(np.isnan(self.strength), np.nan, otherwise)
        for pair in self.measured:
            matrix[pair.source, pair.target] = getattr(pair, field)
        return matrix

    # Other forms

    @property
    def targets(self) -> list[str]:
        """The signals whose sources were looked for."""
        return [
            name for name, own in zip(self.names, self.strength.diagonal(), strict=True) if not np.isnan(own)
        ]

    @property
    def time_unit(self) -> str:
        return "step" if self.dt is None else "s"

    def to_frame(self) -> pd.DataFrame:
        """A row for each link, as in links.csv. `effect` says whether it moves the mean or the spread, or is gated."""
        import pandas as pd

        table = pd.DataFrame(
            [pair for pair in self.measured if self.links[pair[:2]]], columns=MeasuredPair._fields
        )
        sources, targets = table["source"].to_numpy(int), table["target"].to_numpy(int)
        table.insert(4, "delay", self.delay[sources, targets])
        names = np.array(self.names, object)
        tests = {
            name: getattr(self, name)[sources, targets] for name in ("strength", "p_value", "p_corrected")
        }
        return table.assign(source=names[sources], target=names[targets], **tests)

    def to_networkx(self) -> nx.DiGraph:
        """The links as a directed graph. Each edge has its row of `to_frame`, and its rate as `weight`."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self.names)
        for row in self.to_frame().to_dict("records"):
            source, target = row.pop("source"), row.pop("target")
            graph.add_edge(source, target, weight=row["rate_bits"], **{str(key): row[key] for key in row})
        return graph

    def plot(self) -> Figure:
        """The graph of the links. Their width shows the rate, and their colour the sign."""
        return graph_figure(self.to_networkx(), self._shown_unit)

    def plot_matrix(self) -> Figure:
        """The rates of the links as a heat map, with a row for each source."""
        rates = np.where(self.links | np.isnan(self.rate_bits), self.rate_bits, 0)
        return matrix_figure(rates, self.names, self._shown_unit)

    # In words

    @property
    def findings(self) -> list[Finding]:
        """What was noticed that bears on the links."""
        return [*self.noticed, *self._findings_of_links()]

    @property
    def warnings(self) -> list[str]:
        return [str(finding) for finding in self.findings if not finding.is_note]

    def title(self) -> str:
        return f"Who drives whom among {len(self.names)} signals"

    def rows(self) -> Rows:
        pairs = int(np.isfinite(self.p_value).sum())
        if self.correction == "holm":
            promise = f"the chance that any is false is at most {100 * self.level:g}%"
        else:
            promise = f"on average at most {100 * self.level:g}% of them are false"
        table = self.to_frame().sort_values("rate_bits", ascending=False, kind="stable")
        rows = [("Links", f"{len(table)} among {counted(pairs, 'ordered pair')}; {promise}")]
        rows += [
            (f"{row['source']} → {row['target']}", self._link_text(row))
            for row in table.to_dict("records")[:_LINKS_SHOWN]
        ]
        if len(table) > _LINKS_SHOWN:
            rows.append(("", f"and {len(table) - _LINKS_SHOWN} weaker ones"))
        data = f"{counted(self.steps, 'step')} in {counted(self.trials, 'trial')}"
        data += f", with delays up to {counted(self.longest_lag, 'step')}"
        if self.covariates:
            data += f", given {listed(self.covariates, _PAIRS_NAMED)}"
        return [
            *rows,
            ("Rates", "Each is the causation entropy on held-out data. It is an estimate, and not a bound."),
            ("Data", data),
            (
                "Caution",
                "A driver that was not recorded, or a link that acts within one step, can make false links.",
            ),
            *(("Note" if each.is_note else "Warning", str(each)) for each in self.findings),
        ]

    @property
    def _shown_unit(self) -> ShownUnit:
        return shown_unit(self.dt, is_unit_assumed=self.is_unit_assumed)

    def _link_text(self, row: Any) -> str:
        unit = self._shown_unit
        delay = counted(row["delay_steps"], "step")
        if self.dt:
            duration = row["delay"] / unit.size
            delay += f" ({duration:g} {unit.name if round(duration, 6) == 1 else unit.plural})"
        rate = rate_text(row["rate_bits"], row["rate_bits_stderr"], unit)
        effect = _EFFECT_WORDS[row["sign"] or row["effect"]]
        return f"{rate}; {effect} after {delay}; corrected {p_text(row['p_corrected'])}"

    def _findings_of_links(self) -> Iterator[Finding]:
        def pairs_text(pairs: Sequence[tuple[int, int]]) -> str:
            named = [f"{quoted(self.names[one])} and {quoted(self.names[other])}" for one, other in pairs]
            more = f", and {len(named) - _PAIRS_NAMED} more" if len(named) > _PAIRS_NAMED else ""
            return ", ".join(named[:_PAIRS_NAMED]) + more

        if self.alike:
            cause = f"These signals are so alike that a link of one may belong to the other: {pairs_text(self.alike)}"
            yield Finding(
                "alike_signals", cause, "keep one of each pair, or their mean", {"pairs": len(self.alike)}
            )
        if pairs := [pair for pair in self.same_step if pair not in self.alike]:
            cause = (
                "These signals go together within a step, as under a driver that was not recorded or a link that is "
                f"faster than the steps, so their links may be false or reversed: {pairs_text(pairs)}"
            )
            yield Finding(
                "same_step", cause, "record that driver, or use shorter steps", {"pairs": len(pairs)}
            )
        if self.sharing:
            cause = (
                "Slow fluctuations that several signals share were allowed for in "
                f"{counted(len(self.sharing), 'target')}, and make no links. A link as slow as those can be missed"
            )
            yield Finding("shared_fluctuations", cause, numbers={"targets": len(self.sharing)}, is_note=True)
        if names := [self.names[each] for each in self.noiseless]:
            cause = (
                "These signals have almost no noise, so that others can seem to drive them by making up for small "
                f"faults of their models: {listed(names, _PAIRS_NAMED)}"
            )
            yield Finding(
                "deterministic_signals", cause, "use longer steps if they are smooth", {"signals": len(names)}
            )

    # Files

    def publish(self, observer: Observer) -> None:
        observer.on_table("links", labelled(self.to_frame(), simulated=False))
        columns = {name: own.tolist() for name, own in zip(self.names, self.strength.T, strict=True)}
        observer.on_table("strength", {"": list(self.names)} | {name: columns[name] for name in self.targets})
        stored = {
            each.name: getattr(self, each.name) for each in fields(self) if each.name not in _NOT_STORED
        }
        observer.on_summary(
            "connectivity",
            stored
            | {
                "noticed": list(map(asdict, self.noticed)),
                "targets": self.targets,
                "links": int(self.links.sum()),
            }
            | {"bound": self.bound, "time_unit": self.time_unit, "warnings": self.warnings},
        )
        observer.on_figure("graph", self.plot())
        observer.on_figure("rates", self.plot_matrix())


_NOT_STORED = "strength", "val_loss", "_origin"  # in connectivity.json


def _false_discovery(p_values: Floats) -> Floats:
    """Correct p-values by the method of Benjamini and Hochberg."""
    import scipy.stats  # which is slow to import

    return scipy.stats.false_discovery_control(p_values)


def joined(parts: Sequence[Connectivity]) -> Connectivity:
    """Return the result of all the targets that some jobs on the same signals have shared."""

    def union(field: str) -> tuple[Any, ...]:
        return tuple(sorted({each for part in parts for each in getattr(part, field)}))

    strength = parts[0].strength
    for part in parts[1:]:
        strength = np.where(np.isnan(strength), part.strength, strength)
    unions: dict[str, Any] = {
        field: union(field) for field in ("measured", "same_step", "sharing", "noiseless")
    }
    return replace(parts[0], strength=strength, **unions)


def read_connectivity(files: SavedFiles) -> Connectivity:
    """Read back what `Connectivity.publish` stored."""
    stored = files.summary("connectivity")
    kept = {each.name: stored[each.name] for each in fields(Connectivity) if each.name not in _NOT_STORED}
    kept |= {name: tuple(kept[name]) for name in ("names", "covariates", "sharing", "noiseless")}
    kept |= {name: tuple(map(tuple, kept[name])) for name in ("alike", "same_step")}
    kept["measured"] = tuple(MeasuredPair(*pair) for pair in kept["measured"])
    kept["noticed"] = tuple(Finding(**each) for each in kept["noticed"])
    names = kept["names"]
    strength = np.full((len(names), len(names)), np.nan)
    with files.checked("strength.csv").open(newline="", encoding="utf-8") as file:
        rows = [row[1:] for row in csv.reader(file)]  # pandas would lose a last digit
    strength[:, [names.index(name) for name in stored["targets"]]] = np.array(rows[1:], float)
    return Connectivity(**kept, strength=strength, _origin=origin_of(files))
