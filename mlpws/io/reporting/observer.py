"""Observers, which are told of a run as it goes, and write its files or log it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from mlpws.core.curves import Curve
from mlpws.io.results.record import Record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from pytorch_lightning.loggers import Logger

    from mlpws.io.storage import TrainedChannel

EPOCH_COLUMNS = "model", "epoch", "train_loss", "val_loss"


class Observer:
    """An observer that ignores everything.

    A subclass overrides the events that it needs, or else `on_event`, to which all others go.
    """

    def on_epoch(self, model: str, epoch: int, train_loss: float, val_loss: float) -> None:
        """An epoch of training has ended."""
        self.on_event("on_epoch", model, epoch, train_loss, val_loss)

    def on_channel(self, name: str, trained: TrainedChannel) -> None:
        """A channel is trained, and about to be used."""
        self.on_event("on_channel", name, trained)

    def on_curve(self, curve: Curve) -> None:
        """The information curve is known, though the task may go on."""
        self.on_event("on_curve", curve)

    def on_result(self, result: Record) -> None:
        """The estimate is complete."""
        self.on_event("on_result", result)

    def on_table(self, name: str, columns: Mapping[str, Iterable[Any]]) -> None:
        """A task has made a table."""
        self.on_event("on_table", name, columns)

    def on_figure(self, name: str, figure: Figure) -> None:
        """A task has drawn a picture."""
        self.on_event("on_figure", name, figure)

    def on_summary(self, name: str, numbers: Mapping[str, Any]) -> None:
        """A task has its headline numbers."""
        self.on_event("on_summary", name, numbers)

    def on_event(self, method: str, *arguments: Any) -> None:
        """Any event has happened, which is given by the name of its method."""

    def loggers(self, model: str) -> list[Logger]:
        """Return the Lightning loggers for the Trainer of this model."""
        return []

    def within(self, name: str) -> Observer:
        """Return the observer of one part of a task."""
        return Observer()


class Observers(Observer):
    """An observer that tells several others in turn."""

    def __init__(self, *observers: Observer) -> None:
        self._observers = observers

    def on_event(self, method: str, *arguments: Any) -> None:
        for observer in self._observers:
            getattr(observer, method)(*arguments)

    def loggers(self, model: str) -> list[Logger]:
        return [logger for observer in self._observers for logger in observer.loggers(model)]

    def within(self, name: str) -> Observers:
        return Observers(*(observer.within(name) for observer in self._observers))


class RunLog(Observer):
    """An observer that keeps a run's events in memory, so that its files can be written afterwards."""

    def __init__(self) -> None:
        self._events: list[tuple[str, tuple[Any, ...]]] = []
        self._parts: dict[str, RunLog] = {}

    def on_event(self, method: str, *arguments: Any) -> None:
        self._events.append((method, arguments))

    def within(self, name: str) -> RunLog:
        return self._parts.setdefault(name, RunLog())

    def replay(self, observer: Observer) -> None:
        """Tell another observer all that this one was told."""
        for name, part in self._parts.items():
            part.replay(observer.within(name))
        for method, arguments in self._events:
            getattr(observer, method)(*arguments)


def labelled(table: pd.DataFrame | Mapping[str, list[Any]], simulated: bool) -> dict[str, list[Any]]:
    """Return a table's columns, with a blank for each missing number, and a column that marks simulated data."""
    columns = {str(name): list(map(_blank_if_nan, values)) for name, values in table.items()}
    if simulated:
        rows = len(next(iter(columns.values())))
        columns["simulated"] = [True] * rows
    return columns


def _blank_if_nan(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value
