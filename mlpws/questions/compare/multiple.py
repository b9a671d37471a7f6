"""The result of comparing more than two recordings: its summary, its picture, and reading it back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mlpws.core.findings import Finding
from mlpws.core.trust import Trust
from mlpws.core.wording import counted
from mlpws.io.reporting.methods import methods_paragraph
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.plots import BLUE, GREY, add_caution, bits_label, literal, panels, shown_bits
from mlpws.io.reporting.quoting import NO_NUMBER, is_quotable, quotable_bits
from mlpws.io.reporting.summary import Rows, amount_text, finding_rows, p_text
from mlpws.io.results.estimate import Estimate, sentences, stored_findings
from mlpws.io.results.loading.release_0_4 import findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import origin_of, read_estimate
from mlpws.io.results.outcome import Outcome
from mlpws.questions.compare.over_recordings import means_of
from mlpws.runtime.printing import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NO_BOUND = (
    "a difference of two lower bounds is no bound, since one may lie further below its truth than the other"
)


class Pair(NamedTuple):
    """One condition less another. The numbers are None if either has none to quote."""

    first: str
    second: str
    difference_bits: float | None = None
    difference_bits_stderr: float | None = None
    p_value: float | None = None
    p_corrected: float | None = None  # for the number of pairs, by Holm's method


class _Condition(NamedTuple):
    """A row of comparison.csv. Its numbers are NaN where there is none to quote."""

    condition: str
    bits: float
    bits_stderr: float
    recordings: int  # that have a number to quote


@dataclass(frozen=True, kw_only=True)
class MultipleComparison(Outcome):
    """What `compare` returns for several recordings of a condition, or for more than two conditions.

    Attributes:
        recordings: For each condition by its name, the `Estimate` of each recording, all from equal amounts of data.
        labels: What those recordings are called: by their files, or else by number.
        p_value: The chance of so large a difference between any of the conditions, if all were equal.
        difference_bits, difference_bits_stderr: The first of two conditions less the second, in `unit`. It is an
            estimate, and no bound. With more conditions they are None, and `pairs()` has each difference.
        is_rate: Whether rates were compared, and not totals.
        is_paired: Whether single recordings with the same stimulus were compared trial by trial.
        findings: What was noticed in putting them on equal terms, and in the test.
        warnings: Those of the findings, and of each recording.

    Examples:
        >>> def animals(alpha):
        ...     return [mlpws.simulate("linear", alpha=alpha, n_test=100, seed=seed) for seed in range(3)]
        >>> found = mlpws.compare({"weak": animals(1), "middle": animals(2), "strong": animals(3)}, estimator="pws")
        >>> found.p_value < 0.001, list(found.pairs()["second"])
        (True, ['middle', 'strong', 'strong'])
    """

    recordings: dict[str, list[Estimate]] = field(repr=False)
    labels: dict[str, list[str]]
    p_value: float | None
    is_rate: bool
    is_paired: bool
    findings: list[Finding]
    _pairs: list[Pair] = field(repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.recordings)

    @property
    def difference_bits(self) -> float | None:
        return self._pairs[0].difference_bits if len(self._pairs) == 1 else None

    @property
    def difference_bits_stderr(self) -> float | None:
        return self._pairs[0].difference_bits_stderr if len(self._pairs) == 1 else None

    @property
    def unit(self) -> str:
        return self._like.unit_of_bits(self.is_rate)

    @property
    def trust(self) -> Trust:
        """`no` if nothing could be tested, `yes` if every recording has that trust, and otherwise `with care`."""
        if self.p_value is None:
            return "no"
        return "yes" if all(each.trust == "yes" for _, _, each in self._all()) else "with care"

    @property
    def warnings(self) -> list[str]:
        own = [f"{name} ({label}): {text}" for name, label, each in self._all() for text in each.warnings]
        return sentences(self.findings) + own

    def to_frame(self) -> pd.DataFrame:
        """A row for each condition, with its mean and the error of that, as in comparison.csv."""
        import pandas as pd

        return pd.DataFrame(self._conditions()).assign(unit=self.unit)

    def pairs(self) -> pd.DataFrame:
        """A row for each two conditions, with their difference and its corrected p-value, as in differences.csv."""
        import pandas as pd

        return pd.DataFrame(self._pairs).astype(dict.fromkeys(Pair._fields[2:], float)).assign(unit=self.unit)

    def by_recording(self) -> pd.DataFrame:
        """A row for each recording, with the error of its own test data, as in recordings.csv."""
        import pandas as pd

        rows = [
            (name, label, *quotable_bits(each, self.is_rate), self.unit, each.trust)
            for name, label, each in self._all()
        ]
        return pd.DataFrame(rows, columns=["condition", "recording", "bits", "bits_stderr", "unit", "trust"])

    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        amounts = "; ".join(f"{each.condition}: {self._condition_text(each)}" for each in self._conditions())
        text = (
            f"For the first recording of {self.names[0]}: {methods_paragraph(self._like)} We analysed all other "
            f"recordings in the same way, on as much data ({amounts}). "
        )
        if self.p_value is None:
            return printable(f"{text}For the difference there is {NO_NUMBER}.")
        text += f"Against no difference, {self._test_text()}. "
        if len(self._pairs) > 1:
            text += "Pairs were compared by two-sided t-tests, corrected for their number by Holm's method. "
        differences = "; ".join(
            f"{each.first} less {each.second} is {self._pair_text(each)}" for each in self._pairs
        )
        return printable(f"{text}Of the differences, {differences}. Note that {NO_BOUND}.")

    def plot(self) -> Figure:
        """Each recording and the mean of each condition, beside the difference of each pair."""
        height = max(3.8, 0.3 * len(self._pairs))
        figure, (values, differences) = panels(1, 2, size=(6.5 + 0.9 * len(self.names), height))
        self._draw_conditions(values)
        self._draw_pairs(differences)
        if left_out := self._left_out():
            add_caution(figure, f"Left out, with {NO_NUMBER}: {literal(', '.join(left_out))}")
        return figure

    def title(self) -> str:
        return " against ".join(self.names)

    def rows(self) -> Rows:
        rows = [
            ("Difference", f"{each.first} less {each.second}: {self._pair_text(each)}")
            for each in self._pairs
        ]
        if self.p_value is not None:
            rows.insert(0, ("Test", f"Against no difference, {self._test_text()}"))
        rows += [(each.condition, self._condition_text(each)) for each in self._conditions()]
        if left_out := self._left_out():
            rows.append(("Left out", f"{', '.join(left_out)}, with {NO_NUMBER}"))
        sizes = dict.fromkeys(
            f"{each.n_trials} {each.trial_noun} of {each.length} steps" for *_, each in self._all()
        )
        return [
            *rows,
            ("Trust", self.trust),
            ("Bound", f"none: {NO_BOUND}"),
            ("Scored", f"{' or '.join(sizes)} in each recording, with the model chosen in the same way"),
            *finding_rows([each for each in self.findings if each.is_note]),
            *(("Warning", text) for text in self.warnings),
        ]

    def publish(self, observer: Observer) -> None:
        for condition, recordings in enumerate(self.recordings.values()):
            for place, each in enumerate(recordings):
                each.publish(observer.within(part_name(condition, place)))
        simulated = any(each.simulated for *_, each in self._all())
        tables = {
            "comparison": self.to_frame(),
            "differences": self.pairs(),
            "recordings": self.by_recording(),
        }
        for name, table in tables.items():
            observer.on_table(name, labelled(table, simulated))
        names = "difference_bits", "difference_bits_stderr", "unit", "p_value", "is_paired", "trust"
        numbers = {name: getattr(self, name) for name in names}
        numbers["recordings"] = [{"condition": name, "labels": own} for name, own in self.labels.items()]
        numbers["pairs"] = [each._asdict() for each in self._pairs]
        observer.on_summary("comparison", {"simulated": simulated} | numbers | stored_findings(self.findings))
        observer.on_figure("comparison", self.plot())

    @property
    def _like(self) -> Estimate:
        """The first recording, in whose units all are shown."""
        return self.recordings[self.names[0]][0]

    @property
    def _is_one_each(self) -> bool:
        return all(len(each) == 1 for each in self.recordings.values())

    def _all(self) -> Iterator[tuple[str, str, Estimate]]:
        """Yield the condition, the label and the estimate of each recording."""
        for name, recordings in self.recordings.items():
            for label, each in zip(self.labels[name], recordings, strict=True):
                yield name, label, each

    def _left_out(self) -> list[str]:
        return [f"{name} ({label})" for name, label, each in self._all() if not is_quotable(each)]

    def _conditions(self) -> list[_Condition]:
        means = means_of(list(self.recordings.values()), self.is_rate)
        found = []
        for (name, recordings), mean in zip(self.recordings.items(), means, strict=True):
            numbers = math.nan, math.nan
            if self._is_one_each:
                numbers = quotable_bits(recordings[0], self.is_rate)
            elif mean:
                numbers = mean.bits, math.sqrt(mean.variance.value)
            found.append(_Condition(name, *numbers, sum(map(is_quotable, recordings))))
        return found

    def _test_text(self) -> str:
        assert self.p_value is not None
        if self._is_one_each:
            pairing = "paired " if self.is_paired else ""
            test = f"Simes's test of the {pairing}t-tests over the held-out data of each condition's one recording"
        elif sum(not math.isnan(each.bits) for each in self._conditions()) == 2:
            test = "Welch's two-sided t-test with the recording as the unit"
        else:
            test = "Welch's analysis of variance with the recording as the unit"
        return f"{p_text(self.p_value)} by {test}"

    def _condition_text(self, condition: _Condition) -> str:
        if math.isnan(condition.bits):
            return NO_NUMBER
        amount = amount_text(condition.bits, condition.bits_stderr, self._like, self.is_rate)
        return f"{amount} from {counted(condition.recordings, 'recording')}"

    def _pair_text(self, pair: Pair) -> str:
        if pair.difference_bits is None or pair.difference_bits_stderr is None or pair.p_corrected is None:
            return NO_NUMBER
        text = amount_text(pair.difference_bits, pair.difference_bits_stderr, self._like, self.is_rate)
        if len(self._pairs) == 1:
            return text
        return f"{text} ({p_text(pair.p_corrected)}, corrected for {len(self._pairs)} pairs)"

    @property
    def _scale(self) -> float:
        """The factor from `unit` to the one that is shown."""
        return self._like.shown_unit.size if self.is_rate else 1.0

    def _draw_conditions(self, axes: Axes) -> None:
        conditions = self._conditions()
        places = np.arange(len(conditions))
        if not self._is_one_each:
            for place, recordings in enumerate(self.recordings.values()):
                bits = [shown_bits(each, self.is_rate, self._like)[0] for each in recordings]
                beside = place + np.linspace(-0.3, -0.12, len(bits))
                axes.plot(beside, bits, "o", color=GREY, ms=4, label="" if place else "recordings")
        bits, stderrs = self._scale * np.array([(each.bits, each.bits_stderr) for each in conditions]).T
        label = "estimate" if self._is_one_each else "mean"
        axes.errorbar(
            places, bits, stderrs, fmt="s", color=BLUE, capsize=4, label=f"{label} ± standard error"
        )
        axes.set_xticks(places, [literal(name) for name in self.names])
        axes.set(
            xlim=(-0.6, len(places) - 0.5), xlabel="condition", ylabel=bits_label(self._like, self.is_rate)
        )
        axes.margins(y=0.25)
        axes.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
        if self.p_value is not None:
            axes.set_title(f"{p_text(self.p_value)} against no difference", size="medium")

    def _draw_pairs(self, axes: Axes) -> None:
        bits, stderrs = self._scale * np.array([each[2:4] for each in self._pairs], float).T
        places = np.arange(len(bits))
        axes.errorbar(bits, places, xerr=stderrs, fmt="s", color=BLUE, capsize=4)
        axes.axvline(0, color=GREY, lw=0.8, ls="--")
        for place, pair in enumerate(self._pairs):
            if pair.p_corrected is not None:
                spot = axes.get_yaxis_transform()
                axes.text(1.02, place, p_text(pair.p_corrected), transform=spot, va="center", size="small")
        axes.set_yticks(
            places, [literal(f"{each.first} \N{MINUS SIGN} {each.second}") for each in self._pairs]
        )
        unit = self._like.shown_unit.of_rates if self.is_rate else "bits"
        axes.set(ylim=(len(places) - 0.5, -0.5), xlabel=f"difference ± standard error ({unit})")
        if len(places) > 1:
            axes.set_title("pairs, corrected for their number", size="medium")


def part_name(condition: int, place: int) -> str:
    """Return the folder of one recording's files. Both numbers count from 0."""
    return f"condition{condition + 1}/recording{place + 1}"


def read_multiple_comparison(files: SavedFiles) -> MultipleComparison:
    """Read back what `MultipleComparison.publish` stored."""
    stored, origin = files.summary("comparison"), origin_of(files)
    labels = {each["condition"]: each["labels"] for each in stored["recordings"]}
    recordings: dict[str, list[Estimate]] = {name: [] for name in labels}
    for condition, (name, own) in enumerate(labels.items()):
        for part in (part_name(condition, place) for place in range(len(own))):
            estimate = read_estimate(files.within(part))
            estimate._origin.log.replay(origin.log.within(part))
            recordings[name].append(estimate)
    return MultipleComparison(
        recordings=recordings,
        labels=labels,
        p_value=stored["p_value"],
        is_rate=stored["unit"] != "bits",
        is_paired=stored["is_paired"],
        findings=findings_in(stored),
        _pairs=[Pair(**each) for each in stored["pairs"]],
        _origin=origin,
    )
