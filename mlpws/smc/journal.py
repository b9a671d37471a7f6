"""The finished blocks of a pass, saved as they come."""

import time

import torch

from mlpws.checkpoints import Checkpoints
from mlpws.smc.filter import FilterTrace


class Journal:
    """Starts with the trials that an earlier attempt at the same pass had finished."""

    def __init__(self, checkpoints: Checkpoints | None, key: str) -> None:
        self._checkpoints, self._key = checkpoints, key
        self._saved: list[FilterTrace] = []
        self._fresh: list[FilterTrace] = []
        while checkpoints and (arrays := checkpoints.load(f"{key}-{len(self)}")):
            self._saved.append(FilterTrace(*(array.numpy() for array in arrays)))
        self._saved_at = time.monotonic()

    def __len__(self) -> int:
        """The number of trials done."""
        return _trials_in(self._saved + self._fresh)

    def add(self, trace: FilterTrace) -> None:
        self._fresh.append(trace)
        if self._checkpoints and time.monotonic() - self._saved_at >= self._checkpoints.interval:
            self._save()

    def closed(self) -> FilterTrace:
        self._save()
        return FilterTrace.joined(self._saved + self._fresh)

    def _save(self) -> None:
        if self._checkpoints and self._fresh:
            chunk = FilterTrace.joined(self._fresh)
            arrays = [torch.from_numpy(array) for array in vars(chunk).values()]
            self._checkpoints.save(f"{self._key}-{_trials_in(self._saved)}", arrays)
            self._saved, self._fresh, self._saved_at = [*self._saved, chunk], [], time.monotonic()


def _trials_in(traces: list[FilterTrace]) -> int:
    return sum(len(trace.ess) for trace in traces)
