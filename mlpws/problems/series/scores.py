"""What an estimator's stages hand on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import Bound, Checks, Epoch, Ladder
from mlpws.core.findings import Finding
from mlpws.core.standings import Standing
from mlpws.io.reporting.model_words import channel_summary
from mlpws.io.storage import TrainedChannel
from mlpws.problems.series.dataset import Dataset


@dataclass(frozen=True)
class LearnedChannels:
    """The trained channel of each fold, with the record of how it came about."""

    trained: Sequence[TrainedChannel]  # one for each fold
    findings: Sequence[Finding] = ()
    val_loss: float | None = None  # in nats a step, if they were trained here
    epochs: list[Epoch] = field(default_factory=list)
    table: Sequence[Standing] = ()  # of their races
    realigned: Dataset | None = None  # the data at their shift, where a race has moved it

    @property
    def description(self) -> str:
        """Each different channel among the folds, described in full."""
        return "; ".join(dict.fromkeys(trained.description for trained in self.trained))

    @property
    def summary(self) -> str:
        """The channels of all folds in one plain sentence."""
        return channel_summary(self.trained)


@dataclass(frozen=True)
class Scores:
    """Each test trial's information, and how it was obtained."""

    information: Floats  # [trial, duration], in nats
    bound: Bound
    findings: Sequence[Finding] = ()
    steps: Integers | None = None  # the durations, unless they are 1, 2, 3 and so on
    columns: Mapping[str, Floats] = field(default_factory=dict)  # further fields of the `Curve`
    particles: int | None = None
    scheme: dict[str, str | float] | None = None
    gap_stderr: float | None = None
    ladder: Ladder | None = None
    checks: Checks = field(default_factory=Checks)
    learned: LearnedChannels | None = None
    power: float = 1.0  # of the channel; with folds, the lowest
    table: Sequence[Standing] = ()  # of the races for the law, the filter and the power
    input_excess_bits: float = 0.0
    input_entropy: float | None = None  # in nats a step
    is_input_gaussian: bool = False
    # [trial, time]; what each step adds, where `information` lacks some durations.
    local: Floats | None = None
    upper: Floats | None = None  # like `information`, where its mean is bounded from above too
    # On too few particles in the law's filter. They are kept apart, since they lapse if other marginals take over.
    particle_findings: Sequence[Finding] = ()

    @property
    def durations(self) -> Integers:
        return np.arange(1, self.information.shape[1] + 1) if self.steps is None else self.steps

    @property
    def increments(self) -> Floats | None:
        """What each step adds, if that is known."""
        is_whole = len(self.durations) == self.durations[-1]
        return np.diff(self.information, axis=1, prepend=0) if is_whole else self.local
