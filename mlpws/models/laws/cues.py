"""Laws that depend on more than the input's own past: on the recorded responses, and on covariates.

A user's process takes part by giving its states a method `observe_response`. A built-in one is wrapped in
`Cued`, and its states are told a row of recent cues before each value.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.trials import Trials
from mlpws.models.laws.held import on_clock
from mlpws.models.laws.protocol import InputProcess, InputState, NextValue, after
from mlpws.models.laws.table import PathTable
from mlpws.models.solvers.regression import lagged


@dataclass(frozen=True)
class Cues:
    """The last `lags` values of the covariates, from z_t back, and of the response, from x_(t - delay) back.

    Where the trials' covariates are read ahead of the stimulus, both begin that much later.
    """

    lags: int
    delay: int | None  # None if the responses are not among them
    has_covariates: bool
    mean: Floats | float = 0.0  # of each column, which is also what the time before a trial counts as
    std: Floats | float = 1.0

    def columns(self, trials: Trials) -> list[Floats]:
        """Return the `[trial, time, column]` signals that are cues: any covariates, and then any responses."""
        parts = []
        if self.has_covariates:
            parts.append(trials.for_law)
        if self.delay is not None:
            parts.append(trials.echo)
        return cast(list[Floats], parts)

    def rows(self, trials: Trials) -> Floats:
        """Return the standardised cues as a `[trial, time, lag, column]` view, the newest first."""
        parts = self.columns(trials)
        standard = (np.concatenate(parts, axis=2) - self.mean) / self.std
        if self.delay:
            responses = standard[..., -parts[-1].shape[2] :]
            responses[:] = np.pad(responses, ((0, 0), (self.delay, 0), (0, 0)))[:, : -self.delay]
        if trials.ahead is None or not self.has_covariates:
            return lagged(standard, self.lags, is_padded=True)
        # The covariates of the first steps come before all that are read ahead, and are known too.
        known = trials.whole_covariates[:, : -standard.shape[1]]
        steps = known.shape[1]
        early = np.zeros((len(standard), steps, standard.shape[2])) + self.mean
        early[..., : known.shape[2]] = known
        longer = np.concatenate([(early - self.mean) / self.std, standard], axis=1)
        return lagged(longer, self.lags, is_padded=True)[:, steps:]


@dataclass(frozen=True)
class Cued:
    """A built-in law with the cues that it reads. Without `on_trials`, they all stay at their means."""

    inner: InputProcess
    cues: Cues

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    def start(self, past: Floats) -> InputState:
        return self.inner.start(past)


def has_feedback(process: InputProcess) -> bool:
    """Tell whether a law depends on the responses."""
    if isinstance(process, Cued):
        return process.cues.delay is not None
    return hasattr(process.start(np.zeros((1, 0, process.dimension))), "observe_response")


def is_open_loop(process: InputProcess) -> bool:
    """Tell whether a law's paths can be drawn with nothing else known."""
    return not (isinstance(process, Cued) or has_feedback(process))


def on_trials(process: InputProcess, trials: Trials) -> InputProcess:
    """Return `process` as it runs in these trials: on their frame clock, and with their responses and covariates."""
    if isinstance(process, Cued):
        return Told(on_clock(process.inner, trials.frames), process.cues.rows(trials))
    if isinstance(process, PathTable):
        return on_clock(process.given(trials), trials.frames)
    clocked = on_clock(process, trials.frames)
    if trials.echo is None or not has_feedback(process):
        return clocked
    return Told(clocked, trials.echo, is_before=False)


@dataclass(frozen=True)
class Told:
    """A law whose `inner` states are handed one row of `[trial, time, ...]` values before each step, or after it."""

    inner: InputProcess
    rows: Floats
    is_before: bool = True

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    def start(self, past: Floats) -> "ToldState":
        return after(ToldState(self, self.inner.start(past[:, :0])), past)


class ToldState:
    """The state of a `Told` law."""

    def __init__(self, process: Told, inner: Any) -> None:
        self.inner = inner
        self._rows, self._is_before = process.rows, process.is_before
        self._time = 0
        self._tell()

    def next_value(self) -> NextValue:
        return cast(NextValue, self.inner.next_value())

    def advance(self, values: Floats) -> None:
        self.inner.advance(values)
        if not self._is_before:
            self.inner.observe_response(self._rows[:, self._time])
        self._time += 1
        self._tell()

    def select(self, ancestors: Integers) -> None:
        self.inner.select(ancestors)

    def _tell(self) -> None:
        if self._is_before and self._time < self._rows.shape[1]:
            self.inner.tell(self._rows[:, self._time].reshape(len(self._rows), -1))
