"""A recording, with its information rate if that is known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Option = TypeVar("Option")
STEPS = 2**15  # that every system simulates


@dataclass(frozen=True)
class Recording:
    s: np.ndarray  # [time, feature], or [trial, time, feature] from a file
    x: np.ndarray
    truth: float | None  # bits a step; None for a real recording
    words: tuple[str, ...] = ()
    function: str = "estimate"  # of mlpws, whose result the truth is

    @property
    def trials(self) -> list[np.ndarray]:
        """The stimulus and the response, each as `[trial, time, feature]`."""
        return [each[None] if each.ndim == 2 else each for each in (self.s, self.x)]


def one_of(rng: np.random.Generator, options: Sequence[Option]) -> Option:
    return options[rng.integers(len(options))]


def entry_of(rng: np.random.Generator, table: Mapping[str, Option]) -> tuple[str, Option]:
    return one_of(rng, list(table.items()))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
