"""A recording of a stimulus and a response in time, as every reader returns it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.findings import Finding


@dataclass(frozen=True)
class Segment:
    """An unbroken, evenly sampled run of finite values: one trial, or a piece between gaps."""

    s: Floats  # [time, feature]
    x: Floats  # [time, feature]
    frames: Flags | None = None  # [time]; where a new frame begins, if the stimulus is held in between
    z: Floats | None = None  # [time, feature]; covariates
    # A signal's clock is the fixed function of time in it, such as a trend or hum. All three are [time, feature].
    s_clock: Floats | None = None
    x_clock: Floats | None = None
    # The part of the clock that the channel has no input for, so only laws read it.
    unread: Floats | None = None
    leeway: Floats | None = None  # functions of time by some multiple of which the fitted clock may be off
    group: int | None = None  # such as its well, if the user has named groups

    def __getitem__(self, steps: slice) -> "Segment":
        series = {name: each[steps] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return Segment(**series, group=self.group)

    def __len__(self) -> int:
        return len(self.s)


class Origins(NamedTuple):
    """The place in the original data at which each segment begins."""

    trials: Integers  # counted from 0
    steps: Integers  # within that trial
    seconds: Floats | None = None  # by the recording's own clock, if it has one

    @classmethod
    def of_whole_trials(cls, count: int) -> "Origins":
        """Return the origins of segments that are each a whole trial, beginning at time 0."""
        return cls(np.arange(count), np.zeros(count, np.int64))

    def taken(self, segments: list[int]) -> "Origins":
        """Return the origins of some of the segments."""
        return Origins(
            self.trials[segments],
            self.steps[segments],
            None if self.seconds is None else self.seconds[segments],
        )


@dataclass(frozen=True)
class Recording:
    """The unbroken segments of a stimulus and its response, and what the reader noticed in them."""

    segments: tuple[Segment, ...]
    dt: float | None  # seconds a step, where known
    findings: tuple[Finding, ...] = ()
    origins: Origins | None = None  # None if each segment is a trial that begins at time 0
    cell_names: tuple[str, ...] = ()  # of the response's features, where their own software numbers them
    is_unit_assumed: bool = False  # the times stated no unit, so `dt` only passes for seconds
    are_axes_stated: bool = False  # by a layout, a clock or three axes, so that the steps cannot be cells
    silent_cells: tuple[str, ...] = ()  # the names of those that a finding has reported to have no events
    trials_given: int = 0  # in the data as they came, where some may have left no segment

    @property
    def placed(self) -> Origins:
        """The `origins`, also where they were left unstated."""
        return self.origins or Origins.of_whole_trials(len(self.segments))

    @property
    def trial_count(self) -> int:
        """The number of trials in the original data."""
        return max(self.trials_given, int(self.placed.trials.max()) + 1)

    @property
    def warnings(self) -> list[str]:
        return [str(finding) for finding in self.findings if not finding.is_note]
