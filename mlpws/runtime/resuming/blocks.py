"""The finished blocks of trials in a pass of the filter, saved as they come."""

import time
from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.runtime.resuming.checkpoints import Checkpoints

Block = Sequence[Floats]  # arrays with a row for each trial


class FinishedBlocks:
    """The results of a pass so far, in the order of its trials. It starts with those of any earlier attempt."""

    def __init__(self, checkpoints: Checkpoints | None, key: str) -> None:
        self._checkpoints, self._key = checkpoints, key
        self._saved: list[Block] = []
        self._fresh: list[Block] = []
        while checkpoints and (arrays := checkpoints.load(f"{key}-{len(self)}")):
            self._saved.append(arrays)
        self._saved_at = time.monotonic()

    def __len__(self) -> int:
        """The number of trials done."""
        return _trials_in(self._saved + self._fresh)

    def add(self, block: Block) -> None:
        """Take the next block, and save if that is due."""
        self._fresh.append(block)
        if self._checkpoints and time.monotonic() - self._saved_at >= self._checkpoints.interval:
            self.save()

    def joined(self) -> Block:
        return _joined(self._saved + self._fresh)

    def save(self) -> None:
        """Keep the unsaved blocks as one checkpoint, under the number of their first trial."""
        if self._checkpoints and self._fresh:
            chunk = _joined(self._fresh)
            self._checkpoints.save(f"{self._key}-{_trials_in(self._saved)}", chunk)
            self._saved.append(chunk)
            self._fresh = []
            self._saved_at = time.monotonic()


def _joined(blocks: list[Block]) -> Block:
    return [np.concatenate(arrays) for arrays in zip(*blocks, strict=True)]


def _trials_in(blocks: list[Block]) -> int:
    return sum(len(block[0]) for block in blocks)
