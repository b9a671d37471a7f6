"""An explanation as a result: its arrays, its summary, its tables, and reading it back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.encoding import Density, Encoding, Filters, History, Nonlinearity
from mlpws.core.policy import POLICY
from mlpws.core.wording import counted
from mlpws.io.reporting.encoding_plots import LEAST_EFFECT, encoding_figure, lag_scale
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.plots import data_label
from mlpws.io.reporting.summary import Rows
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import read_estimate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_BAND_SHARE = 0.8  # of the rate, whose frequencies the summary names


@dataclass(frozen=True, kw_only=True)
class Explanation(Estimate):
    """What `explain` returns: an `Estimate`, and what its channels encode. docs/encoding.md explains each part.

    A standard error comes from how the folds differ, and is NaN where there is only one channel.

    Attributes:
        filters, filters_stderr: The weights of the stimulus, `[filter, lag, feature]`, the most telling filter first.
            Lag 0 is the present. Each filter has unit length, and there is none if no information was found.
        filters_ahead: Their weights on the stimulus 1, 2 and more steps after the response, if that leads.
        shares: Each filter's share of the channel's sensitivity to the stimulus.
        frequencies: In cycles per `time_unit`, from zero to half the rate of the steps, or of the frames.
        density_bits, density_bits_stderr: The information at each, in bits per cycle. Its integral is `rate_bits`.
            All three are empty where there is no rate of mutual information to quote.
        cells: The name of each column of the response.

    Examples:
        The response follows the square of the stimulus of two steps before, which no correlation would show.

        >>> s, noise = np.random.default_rng(0).normal(size=(2, 300, 20))
        >>> found = mlpws.explain(s, np.roll(s, 2, axis=1) ** 2 + noise, input_model="white", cross_fit=False)
        >>> len(found.filters), int(abs(found.filters[0, :, 0]).argmax())
        (1, 2)
        >>> list(found.nonlinearity().columns)
        ['filter', 'drive', 'cell', 'response', 'response_stderr']
    """

    cells: tuple[str, ...]
    _encoding: Encoding = field(repr=False, compare=False)

    @property
    def filters(self) -> Floats:
        found = self._encoding.filters
        return found.weights[:, found.lags >= 0]

    @property
    def filters_stderr(self) -> Floats:
        found = self._encoding.filters
        return found.stderrs[:, found.lags >= 0]

    @property
    def filters_ahead(self) -> Floats:
        found = self._encoding.filters
        return found.weights[:, found.lags < 0][:, ::-1]

    @property
    def shares(self) -> Floats:
        return self._encoding.filters.shares

    @property
    def frequencies(self) -> Floats:
        return self._encoding.density.cycles / self.curve.step_time

    @property
    def density_bits(self) -> Floats:
        return self._encoding.density.bits

    @property
    def density_bits_stderr(self) -> Floats:
        return self._encoding.density.stderrs

    def plot(self) -> Figure:
        """The first three filters with their nonlinearities, the response's own past, and the spectrum."""
        return encoding_figure(self, self._encoding, self.cells)

    def to_frame(self) -> pd.DataFrame:
        """A row for each filter, lag and feature, as in filters.csv."""
        found = self._encoding.filters
        index, place, feature = np.indices(found.weights.shape)
        lags = found.lags[place]
        return _table(
            filter=index,
            lag=lags,
            time=lags * self.curve.step_time,
            feature=feature,
            weight=found.weights,
            weight_stderr=found.stderrs,
        )

    def nonlinearity(self) -> pd.DataFrame:
        """The mean held-out `response` of each cell against the `drive`, a filter's output in standard deviations."""
        found = self._encoding.nonlinearity
        index, place, cell = np.indices(found.responses.shape)
        return _table(
            filter=index,
            drive=found.drives[index, place],
            cell=np.array(self.cells)[cell],
            response=found.responses,
            response_stderr=found.stderrs,
        )

    def history(self) -> pd.DataFrame:
        """The effect of each cell's own past, by lag.

        For counts it is the `factor` by which one event multiplies the expected count. For any other response it is the
        `weight` of the earlier value in the next one.
        """
        found = self._encoding.history
        cell, place = np.indices(found.effects.shape)
        name = _effect_name(found.is_factor)
        return _table(
            cell=np.array(self.cells)[cell],
            lag=place + 1,
            time=(place + 1) * self.curve.step_time,
            **{name: found.effects, f"{name}_stderr": found.stderrs},
        )

    def spectrum(self) -> pd.DataFrame:
        """The information against frequency, as in spectrum.csv."""
        return _table(
            frequency=self.frequencies,
            density_bits=self.density_bits,
            density_bits_stderr=self.density_bits_stderr,
        )

    def title(self) -> str:
        return f"What the response encodes in {data_label(self.dataset, self.simulated)}"

    def rows(self) -> Rows:
        rows = [("Filters", self._filters_text()), ("Own past", self._history_text())]
        if len(self.frequencies):
            rows.append(("Spectrum", self._spectrum_text()))
        return rows + super().rows()

    def publish(self, observer: Observer) -> None:
        encoding = self._encoding
        tables = {
            "filters": self.to_frame(),
            "nonlinearity": self.nonlinearity(),
            "history": self.history(),
            "spectrum": self.spectrum(),
        }
        for name, table in tables.items():
            observer.on_table(name, labelled(table, self.simulated))
        summary = {
            "simulated": self.simulated,
            "shares": self.shares.tolist(),
            "first_lag": int(encoding.filters.lags[0]),
            "shape": list(encoding.filters.weights.shape),
            "bins": encoding.nonlinearity.drives.shape[1],
            "cells": list(self.cells),
            "is_factor": encoding.history.is_factor,
        }
        observer.on_summary("explanation", summary)
        observer.on_figure("what_is_encoded", self.plot())
        super().publish(observer)

    def _lag_text(self, lag: int) -> str:
        step, unit = lag_scale(self.curve.step_time, self.shown_unit)
        return counted(lag, "step") if self.time_unit == "step" else f"{lag * step:.4g} {unit}"

    def _filters_text(self) -> str:
        found = self._encoding.filters
        if not len(found.shares):
            return "No filter of the stimulus was found."
        peak = int(found.lags[np.square(found.weights[0]).sum(axis=1).argmax()])
        *others, last = (f"{share:.0%}" for share in found.shares)
        shares = f"{', '.join(others)} and {last}" if others else last
        holds, which = ("hold", "The first") if others else ("holds", "It")
        side = "after" if peak < 0 else "before"
        return (
            f"{counted(len(found.shares), 'filter')} of the stimulus {holds} {shares} of the model's sensitivity. "
            f"{which} peaks {self._lag_text(abs(peak))} {side} the response."
        )

    def _history_text(self) -> str:
        found = self._encoding.history
        # A factor of a half is as large an effect as one of two.
        sizes = np.abs(np.log(found.effects.clip(min=1e-9)) if found.is_factor else found.effects)
        if np.isnan(sizes).all():
            return "Its effect could not be measured."
        neutral = 1 if found.is_factor else 0
        sizes[np.abs(found.effects - neutral) < POLICY.sigmas * found.stderrs] = 0
        if np.nanmax(sizes) < LEAST_EFFECT:
            return "It has no clear effect on the model's response."
        cell, place = np.unravel_index(np.nanargmax(sizes), sizes.shape)
        effect, lag = found.effects[cell, place], self._lag_text(int(place) + 1)
        where = f", in cell {self.cells[cell]}," if len(self.cells) > 1 else ""
        if found.is_factor:
            change = f"an event multiplies the expected count {lag} later by {effect:.2g}"
            return f"Its largest effect{where} is that {change}."
        return f"Its largest effect{where} is a weight of {effect:.2g} on the response of {lag} before."

    def _spectrum_text(self) -> str:
        shown = self.frequencies * self.shown_unit.size
        areas = np.r_[0, np.cumsum(self.density_bits[1:] + self.density_bits[:-1])]
        low, high = np.interp(np.array([1 - _BAND_SHARE, 1 + _BAND_SHARE]) / 2, areas / areas[-1], shown)
        return f"{_BAND_SHARE:.0%} of the rate lies between {low:.3g} and {high:.3g} {self.shown_unit.of_frequencies}."


def _table(**columns: Any) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def _effect_name(is_factor: bool) -> str:
    return "factor" if is_factor else "weight"


def read_explanation(files: SavedFiles) -> Explanation:
    """Read back what `Explanation.publish` stored."""
    stored, estimate = files.summary("explanation"), read_estimate(files)
    cells, shape = tuple(stored["cells"]), stored["shape"]

    def columns(table: str, shape: Any, *names: str) -> list[Floats]:
        found = files.table(table)
        return [found[name].to_numpy(float).reshape(shape) for name in names]

    weights, stderrs = columns("filters", shape, "weight", "weight_stderr")
    filters = Filters(stored["first_lag"] + np.arange(shape[1]), weights, stderrs, np.array(stored["shares"]))
    binned = shape[0], stored["bins"], len(cells)
    drives, responses, stderrs = columns("nonlinearity", binned, "drive", "response", "response_stderr")
    nonlinearity = Nonlinearity(drives[..., 0], responses, stderrs)
    name = _effect_name(stored["is_factor"])
    effects, stderrs = columns("history", (len(cells), -1), name, f"{name}_stderr")
    history = History(effects, stderrs, stored["is_factor"])
    frequencies, bits, stderrs = columns("spectrum", -1, "frequency", "density_bits", "density_bits_stderr")
    density = Density(frequencies * estimate.curve.step_time, bits, stderrs)
    return Explanation.extending(
        estimate, [], cells=cells, _encoding=Encoding(filters, nonlinearity, history, density)
    )
