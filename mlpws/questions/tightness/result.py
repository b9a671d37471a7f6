"""The tightness of a bound as a result: its words, its table, and reading it back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mlpws.core.findings import Finding
from mlpws.core.trust import Trust
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.quoting import NO_NUMBER, is_quotable
from mlpws.io.reporting.summary import Rows, bits_text, duration_text, finding_rows, rate_text
from mlpws.io.results.estimate import Estimate, sentences, stored_findings
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import read_estimate
from mlpws.io.results.outcome import Outcome
from mlpws.questions.tightness.plots import tightness_figure
from mlpws.questions.tightness.points import Gain, Precision

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The numbers of tightness.json that the result holds itself, and those that it takes from its parts.
_OWN = "n_repeats", "share", "share_stderr"
_DERIVED = (
    "rate_bits", "rate_bits_stderr", "full_rate_bits", "full_rate_bits_stderr",
    "direct_rate_bits", "direct_rate_bits_stderr", "unit",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Tightness(Outcome):
    """What `tightness` returns. Rates are in `unit`, and a figure that cannot be given is None.

    Attributes:
        rate_bits, rate_bits_stderr: The bound, which is the rate of `estimate`.
        full_rate_bits, full_rate_bits_stderr: The whole rate, as the repeats reveal it. It is an estimate and no bound.
        share, share_stderr: The bound over the full rate. None unless that is clearly above zero.
        direct_rate_bits, direct_rate_bits_stderr: The direct method's figure, for a response of spikes or symbols.
        estimate: The `Estimate` of the bound, with its channels.
        gains: What a few numbers of other repeats add to the bound. The full rate is extrapolated from these.
        precisions: The rates at each precision of the spike times, as in `to_frame()`.
        findings, warnings: Those of the estimate, and those on the repeats.

    Examples:
        The model is right, so the bound is tight.

        >>> rng = np.random.default_rng(0)
        >>> s = np.tile(rng.normal(size=1000), (6, 1))
        >>> found = mlpws.tightness(s, s + rng.normal(size=s.shape), model="glm", input_model="white")
        >>> found.n_repeats, found.share > 0.9, found.direct_rate_bits
        (6, True, None)
    """

    estimate: Estimate = field(repr=False)
    n_repeats: int
    share: float | None
    share_stderr: float | None
    gains: list[Gain] = field(repr=False)
    precisions: list[Precision]  # the first is that of the data as they are
    findings: list[Finding] = field(repr=False)

    @property
    def rate_bits(self) -> float | None:
        return self.estimate.rate_bits

    @property
    def rate_bits_stderr(self) -> float | None:
        return self.estimate.rate_bits_stderr

    @property
    def full_rate_bits(self) -> float | None:
        return self.precisions[0].full_rate_bits

    @property
    def full_rate_bits_stderr(self) -> float | None:
        return self.precisions[0].full_rate_bits_stderr

    @property
    def direct_rate_bits(self) -> float | None:
        return self.precisions[0].direct_rate_bits

    @property
    def direct_rate_bits_stderr(self) -> float | None:
        return self.precisions[0].direct_rate_bits_stderr

    @property
    def unit(self) -> str:
        return self.estimate.unit_of_bits(as_rate=True)

    @property
    def trust(self) -> Trust:
        """That of the bound."""
        return self.estimate.trust

    @property
    def warnings(self) -> list[str]:
        return sentences(self.findings)

    def plot(self) -> Figure:
        """The rate against the number of other repeats, and for spikes against the precision of their times."""
        return tightness_figure(self.estimate, self.gains, self.precisions, self.share)

    def to_frame(self) -> pd.DataFrame:
        """A row for each precision, in `steps` and as a `time`, as in tightness.csv."""
        import pandas as pd

        table = pd.DataFrame(self.precisions)
        rates = [name for name in Precision._fields if "bits" in name]
        table[rates] = table[rates].astype(float)
        table.insert(1, "time", table["steps"] * self.estimate.curve.step_time)
        return table.assign(unit=self.unit)

    def title(self) -> str:
        return "How tight the bound is"

    def rows(self) -> Rows:
        rows = [("Share", self._share_text()), ("Bound", bits_text(self.estimate, as_rate=True))]
        if self.full_rate_bits is not None:
            full = self._text(self.full_rate_bits, self.full_rate_bits_stderr)
            rows.append(
                ("Full rate", f"{full}, from {self.n_repeats} repeats. This is an estimate, and no bound.")
            )
        if self.direct_rate_bits is not None:
            direct = self._text(self.direct_rate_bits, self.direct_rate_bits_stderr)
            caution = " Read the notes on it below." if self.precisions[0].is_direct_doubtful else ""
            rows.append(
                ("Direct", f"{direct} by the direct method, for the repeated stimulus alone.{caution}")
            )
        rows += [("Precision", self._precision_text(each)) for each in self.precisions[1:]]
        if self.estimate.plain_model:
            rows.append(("Model", self.estimate.plain_model))
        return rows + finding_rows(self.findings)

    def publish(self, observer: Observer) -> None:
        simulated = self.estimate.simulated
        stored = {name: getattr(self, name) for name in (*_DERIVED, *_OWN)}
        if not is_quotable(self.estimate):
            stored |= {"rate_bits": None, "rate_bits_stderr": None}
        stored |= {name: [each._asdict() for each in getattr(self, name)] for name in ("gains", "precisions")}
        observer.on_table("tightness", labelled(self.to_frame(), simulated))
        observer.on_summary("tightness", {"simulated": simulated, **stored, **stored_findings(self.findings)})
        observer.on_figure("tightness", self.plot())
        self.estimate.publish(observer)

    def _share_text(self) -> str:
        if not is_quotable(self.estimate):
            return f"There is none, since the bound has {NO_NUMBER}."
        if self.share is None or self.share_stderr is None:
            return "There is none, since the repeats show no clear information."
        return f"The bound reaches {self.share:.0%} ± {max(self.share_stderr, 0.01):.0%} of the full rate."

    def _precision_text(self, precision: Precision) -> str:
        parts = []
        if precision.rate_bits is not None and precision.full_rate_bits is not None:
            bound = self._text(precision.rate_bits, precision.rate_bits_stderr)
            full = self._text(precision.full_rate_bits, precision.full_rate_bits_stderr)
            parts.append(f"jittered, the bound is {bound} and the full rate {full}")
        if precision.direct_rate_bits is not None:
            direct = self._text(precision.direct_rate_bits, precision.direct_rate_bits_stderr)
            doubt = ", which is doubtful" if precision.is_direct_doubtful else ""
            parts.append(f"binned, the direct method gives {direct}{doubt}")
        return f"{duration_text(self.estimate, precision.steps)}: {'; '.join(parts)}."

    def _text(self, bits: float, stderr: float | None) -> str:
        return rate_text(bits, stderr or 0.0, self.estimate.shown_unit)


def read_tightness(files: SavedFiles) -> Tightness:
    """Read back what `Tightness.publish` stored."""
    stored, estimate = files.summary("tightness"), read_estimate(files)
    return Tightness(
        estimate=estimate,
        gains=[Gain(**each) for each in stored["gains"]],
        precisions=[Precision(**each) for each in stored["precisions"]],
        findings=[Finding(**each) for each in stored["findings"]],
        val_loss=estimate.val_loss,
        _origin=estimate._origin,
        **{name: stored[name] for name in _OWN},
    )
