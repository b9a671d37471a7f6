"""What an estimator is given: trials in folds, and what is known of their source."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlpws.core.arrays import Integers
from mlpws.core.digests import digest
from mlpws.core.findings import Finding
from mlpws.core.recording import Origins
from mlpws.core.time_units import ShownUnit, shown_unit
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.protocol import InputProcess
from mlpws.settings.inputs import FittedInput
from mlpws.settings.quantities import Quantity


def median_shift(folds: Sequence[Split]) -> int:
    """Return the shift that stands for all folds in a summary."""
    return int(np.median([split.timing.shift for split in folds]))


@dataclass(frozen=True)
class Dataset:
    """The trials of a time series in their folds, and what is known of where they came from."""

    name: str
    folds: tuple[Split, ...]  # several when cross-fitting; no two share a test trial
    input: InputProcess | FittedInput  # the input's law, or how to fit one
    input_is_exact: bool = True  # False if the times of some frames had to be guessed
    exact_channel: Channel | None = None  # the true P(x|s) of a simulation
    simulated: bool = False
    drawn_from_input: bool = False  # the trials were drawn from `input` itself, so there is nothing to check
    dt: float | None = None  # seconds a step
    hold: float = 1.0  # steps a frame
    overlap: int = 0  # scored steps that a window shares with the next
    is_frozen: bool = False  # parts of the stimulus recur
    # Where they do: for each sample of each segment, the number of the first sample with the same stimulus.
    stimulus_times: tuple[Integers, ...] = ()
    is_clockwork: bool = False  # the stimulus is a fixed function of time
    rate_start: int | None = None  # the step from which the rate is measured; None for the usual one
    overview: Trials | None = None  # a long recording in longer windows, which resolve its spectrum better
    findings: tuple[Finding, ...] = ()
    response_names: tuple[str, ...] = ()
    silent_cells: tuple[str, ...] = ()  # those of the `cells` that a finding has reported to have no events
    repeats: Callable[[], Trials] | None = None  # loads trials that all share one stimulus
    quantity: Quantity = "mutual_information"
    origins: Origins | None = None  # of the segments that the trials' `places` name
    # Cuts the recording again, at a shift for each fold. None where the shift is given.
    realigned: "Callable[[Sequence[int]], Dataset] | None" = None
    is_unit_assumed: bool = False  # the times stated no unit, and only pass for seconds
    needs_rate: bool = (
        False  # the task works with rates, so it gets a slope even where the stimulus never changes
    )

    @property
    def without_trials(self) -> "Dataset":
        """The dataset with no trials in it, which is light enough to hand to a worker."""
        folds = (self.folds[0].mapped(lambda part: part[:0]),)
        return replace(
            self,
            folds=folds,
            stimulus_times=(),
            overview=None,
            repeats=None,
            realigned=None,
            exact_channel=None,
            origins=None,
        )

    @property
    def shown_unit(self) -> ShownUnit:
        return shown_unit(self.dt, is_unit_assumed=self.is_unit_assumed)

    @property
    def is_conditioned(self) -> bool:
        """Whether the information is counted given the response's past, or given covariates of the user's."""
        return self.quantity != "mutual_information" or bool(self.covariates)

    @property
    def covariates(self) -> int:
        """The number of covariates that the user gave. Any others in the trials are the clock."""
        return self.folds[0].test.covariates.shape[2] - sum(self.folds[0].timing.clock)

    @property
    def for_channel(self) -> "Dataset":
        """The dataset with its covariates as further features of the stimulus, as a channel takes them."""
        return self.with_folds([split.mapped(lambda part: part.for_channel) for split in self.folds])

    @property
    def cells(self) -> tuple[str, ...]:
        """A name for each feature of the response."""
        return self.response_names or tuple(
            str(column + 1) for column in range(self.folds[0].test.x.shape[2])
        )

    def fold_name(self, name: str, fold: int) -> str:
        """Return the name under which one fold's model is stored and logged."""
        return f"{name}_fold{fold + 1}" if len(self.folds) > 1 else name

    def digest(self, with_repeats: bool = False) -> str:
        """Return a checksum of the trials and the facts about them, by which a job knows its own checkpoints."""
        trials = [part for split in self.folds for part in split.parts]
        if self.repeats and with_repeats:
            trials.append(self.repeats())
        facts = (
            self.dt,
            self.hold,
            self.input_is_exact,
            self.response_names,
            self.findings,
            *(self.origins or ()),
        )
        return digest([part.digest for part in trials], facts)

    def with_folds(self, folds: Sequence[Split]) -> "Dataset":
        """Return the dataset with other trials, which cannot be cut from the recording again."""
        return replace(self, folds=tuple(folds), realigned=None)

    def at_shifts(self, shifts: Sequence[int]) -> "Dataset":
        """Return the dataset as it is cut from the recording with these shifts, one for each fold."""
        assert self.realigned
        cut = self.realigned(shifts)
        return replace(self, folds=cut.folds, rate_start=cut.rate_start, overview=cut.overview)

    @property
    def length(self) -> int:
        """The number of scored steps in a trial."""
        return self.folds[0].test.length

    @property
    def groups(self) -> Integers:
        """The group of each test trial of all folds, in order. Trials of different groups count as independent."""
        return np.concatenate([split.test.groups for split in self.folds])

    @cached_property
    def test(self) -> Trials:
        """The test trials of all folds, in order."""
        return Trials.joined([split.test for split in self.folds])
