"""The result of a search for the input that a channel transmits best, and reading it back."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from mlpws.core.arrays import Floats
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.reporting.summary import Rows, bits_text
from mlpws.io.results.estimate import Estimate, Result
from mlpws.io.results.loading.release_0_4 import BareEstimate
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import read_estimate
from mlpws.questions.capacity.plots import Landscape, capacity_figure
from mlpws.runtime.resuming.status import RESULT_FILE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# One input that was tried: its row in capacity.csv, and some lists that only the search needs.
Evaluation = dict[str, Any]
_UNLISTED = "point", "trial_rates", "ascent"
# The part of an input's row in capacity.csv that says it has no number to quote.
UNTRUSTED = {"rate_bits": None, "rate_bits_stderr": None, "status": "not trusted"}
# The estimates beside that of the best input: the attribute and folder of each, and its name in capacity.json.
_FURTHER_ESTIMATES = {
    "experiment": "predicted_experiment",
    "exact": "exact",
    "exact_experiment": "exact_experiment",
}


@dataclass(frozen=True, kw_only=True)
class CapacityResult(Estimate):
    """What `capacity` returns. As an `Estimate`, it is that of the best input, on fresh generated trials.

    Attributes:
        best: The parameters of the best input. A free spectrum has the quartiles of its power in their place.
        experiment: The same estimate for the experiment's own input.
        exact, exact_experiment: Both again by the exact channel, where a learned one has one to compare.
        spectra: The power spectra of the two inputs.
        stimulus: A sample of the best input to play, with one row a step.

    Examples:
        >>> data = mlpws.simulate("linear")
        >>> found = mlpws.capacity(data, estimator="pws", search="grid", grid_size=3, stimulus_length=100)
        >>> found.best, found.rate_bits > found.experiment.rate_bits
        ({'tau': 0.1}, True)
        >>> len(found.to_frame()), len(found.stimulus)
        (3, 100)
    """

    best: dict[str, float]
    experiment: Estimate = field(repr=False)
    exact: Estimate | None = field(default=None, repr=False)
    exact_experiment: Estimate | None = field(default=None, repr=False)
    spectra: pd.DataFrame = field(repr=False, compare=False)
    stimulus: pd.DataFrame = field(repr=False, compare=False)
    _evaluations: list[Evaluation] = field(repr=False, compare=False)
    _landscape: Landscape | None = field(
        repr=False, compare=False
    )  # None where release 0.4 stored the result

    def plot(self) -> Figure:
        """The rate of every input tried, and the best input's spectrum beside the experiment's."""
        if self._landscape is None:
            return super().plot()
        return capacity_figure(self._landscape, self.to_frame(), self.best, self.spectra, self)

    def to_frame(self) -> pd.DataFrame:
        """A row for each input tried, as in capacity.csv."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def rows(self) -> Rows:
        if not is_quotable(self):
            return super().rows()
        rows = [
            ("Best input", f"{self._best_text()} ({len(self._evaluations)} tried)"),
            ("Capacity", f"{_rate(self)}, against {_rate(self.experiment)} for the experiment's input"),
        ]
        if (self.rate_bits or 0) < (self.experiment.rate_bits or 0):
            rows.append(("Gain", "None: no input that was tried beats the experiment's own"))
        if self.exact and self.exact_experiment:
            both = f"{_rate(self.exact)}, against {_rate(self.exact_experiment)}"
            rows.append(("Exact", f"{both}, for the same two inputs through the true channel"))
        return rows + super().rows()

    def _best_text(self) -> str:
        return ", ".join(f"{key} = {value:.3g}" for key, value in self.best.items())

    def publish(self, observer: Observer) -> None:
        rates = {"predicted": self} | {key: getattr(self, name) for name, key in _FURTHER_ESTIMATES.items()}
        numbers = {
            f"{name}_{part}": getattr(result, part) if is_quotable(self) and is_quotable(result) else None
            for name, result in rates.items()
            if result
            for part in ("rate_bits", "rate_bits_stderr")
        }
        headline = {
            "simulated": self.simulated,
            "trust": self.trust,
            "best": self.best,
            "evaluations": len(self._evaluations),
            "landscape": self._landscape.model_dump(mode="json") if self._landscape else None,
        }
        for name in _FURTHER_ESTIMATES:
            if further := getattr(self, name):
                further.publish(observer.within(name))
        observer.on_table("capacity", labelled(self._columns(), self.simulated))
        observer.on_summary("capacity", headline | numbers)
        observer.on_table("spectra", labelled(self.spectra, self.simulated))
        observer.on_figure("capacity", self.plot())
        observer.on_table("stimulus", labelled(self.stimulus, simulated=False))  # it is meant to be played
        super().publish(observer)

    def _columns(self) -> dict[str, list[Any]]:
        """Return the columns of capacity.csv."""
        names = [name for name in self._evaluations[0] if name not in _UNLISTED]
        rows = self._evaluations
        if not is_quotable(self):  # all the rates are those of one model
            rows = [row | UNTRUSTED if row["status"] == "ok" else row for row in rows]
        return {name: [row.get(name) for row in rows] for name in names}


@dataclass(frozen=True, kw_only=True)
class SpectrumCapacity(CapacityResult):
    """What `capacity` returns for `family="spectrum"`.

    Attributes:
        frequencies: Evenly spaced from 0 to half the rate of frames, in cycles per `time_unit`.
        power: The best input's one-sided power density at each, whose integral is its variance. In other results this
            name stands for the exponent of the channel, and so it does in result.json.
    """

    power: Floats = field(repr=False, compare=False)  # type: ignore[assignment]
    _exponent: float = field(repr=False)

    @classmethod
    def of(cls, result: CapacityResult) -> SpectrumCapacity:
        return cls.extending(result, [], power=result.spectra["best"].to_numpy(), _exponent=result.power)

    @property
    def frequencies(self) -> Floats:
        return self.spectra["frequency"].to_numpy()

    def methods(self) -> str:
        return self._as_stored().methods()

    def stored_fields(self) -> dict[str, Any]:
        return self._as_stored().stored_fields()

    def publish(self, observer: Observer) -> None:
        self._as_stored().publish(observer)

    def _best_text(self) -> str:
        unit = self.shown_unit
        low, high = (unit.size * self.best[f"{end}_frequency"] for end in ("lower", "upper"))
        return f"A free spectrum, with the middle half of its power from {low:.3g} to {high:.3g} {unit.of_frequencies}"

    def _as_stored(self) -> CapacityResult:
        """Return this result with the exponent of the channel as its `power`."""
        parts = {part.name: getattr(self, part.name) for part in fields(CapacityResult)}
        parts["power"] = self._exponent
        return CapacityResult(**parts)


def _rate(result: Result) -> str:
    return bits_text(result, as_rate=True)


def read_capacity(files: SavedFiles) -> CapacityResult:
    """Read back what `CapacityResult.publish` stored. Release 0.4 kept only the rates of the further estimates."""
    stored = files.summary("capacity")
    main = read_estimate(files)
    further: dict[str, Estimate] = {}
    for name, key in _FURTHER_ESTIMATES.items():
        if (part := files.within(name)).has(RESULT_FILE):
            further[name] = read_estimate(part)
        elif f"{key}_rate_bits" in stored:
            rate, stderr = stored[f"{key}_rate_bits"], stored[f"{key}_rate_bits_stderr"]
            further[name] = BareEstimate.beside(main, rate, stderr, is_rate=True)
    # One channel gave both estimates, and it is stored once.
    further["experiment"] = replace(further["experiment"], channels=main.channels, val_loss=main.val_loss)
    landscape = Landscape.model_validate(stored["landscape"]) if stored.get("landscape") else None
    result = CapacityResult.extending(
        main,
        [],
        best=stored["best"],
        spectra=files.table("spectra"),
        stimulus=files.table("stimulus"),
        _evaluations=_evaluations(files),
        _landscape=landscape,
        **further,
    )
    return SpectrumCapacity.of(result) if landscape and not landscape.axes else result


def _evaluations(files: SavedFiles) -> list[Evaluation]:
    import pandas as pd

    table = files.table("capacity")
    rows = table.astype({name: "Int64" for name in ("n_trials", "particles") if name in table}).to_dict(
        "records"
    )
    return [{str(name): None if pd.isna(value) else value for name, value in row.items()} for row in rows]
