"""What the solvers of channels share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mlpws.core.trials import Trials
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel

Losses = list[tuple[int, float, float]]  # the epoch, and the training and validation loss in nats a step


class Solution(NamedTuple):
    """A fitted channel, with its losses along the way."""

    channel: LearnedChannel
    losses: Losses
    best_loss: float  # on validation trials
    details: Any = None  # whatever else a solver has chosen


@dataclass(eq=False)
class Solver(ABC):
    """One channel to fit. `solve` changes nothing, so it can run anywhere; its `Solution` is then stored here."""

    name: str
    architecture: Architecture
    parts: tuple[Trials, Trials]  # for training and for validation
    seed: int
    channel: LearnedChannel = field(init=False, repr=False)
    losses: Losses = field(init=False, repr=False)
    best_loss: float = field(init=False, repr=False)

    details: Any = field(init=False, repr=False)
    most_epochs = 1  # for a progress bar, since the number of steps is not known beforehand

    @property
    @abstractmethod
    def most_seconds(self) -> float:
        """About the longest that `solve` takes on one core."""

    @abstractmethod
    def solve(self) -> Solution: ...
