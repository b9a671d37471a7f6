"""Keeping a run's events in memory, so that its files can be written afterwards."""

from typing import Any

from mlpws.io.reporting.observer import Observer


class RunLog(Observer):
    def __init__(self) -> None:
        self._events: list[tuple[str, tuple[Any, ...]]] = []
        self._parts: dict[str, RunLog] = {}

    def on_event(self, method: str, *arguments: Any) -> None:
        self._events.append((method, arguments))

    def within(self, name: str) -> "RunLog":
        return self._parts.setdefault(name, RunLog())

    def replay(self, observer: Observer) -> None:
        for name, part in self._parts.items():
            part.replay(observer.within(name))
        for method, arguments in self._events:
            getattr(observer, method)(*arguments)
