"""What an estimator is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mlpws.channels.protocol import Channel
from mlpws.inputs.protocol import InputProcess
from mlpws.settings.inputs import FittedInput
from mlpws.trials import Trials


@dataclass(frozen=True)
class Split:
    """Training trials fit the model, validation trials make every choice, and test trials are scored."""

    train: Trials
    validation: Trials
    test: Trials

    @property
    def parts(self) -> tuple[Trials, Trials, Trials]:
        return self.train, self.validation, self.test


@dataclass(frozen=True)
class Dataset:
    name: str
    folds: tuple[Split, ...]  # several when cross-fitting; no two share a test trial
    input: InputProcess | FittedInput  # the input's law, or how to fit one
    input_is_exact: bool = True  # False if the frame clock had to be guessed
    exact_channel: Channel | None = None
    simulated: bool = False
    drawn_from_input: bool = False  # the trials were drawn from `input` itself, so there is nothing to check
    dt: float | None = None  # seconds a step
    hold: float = 1.0  # steps a frame
    overlap: int = 0  # scored steps that a window shares with the next
    warnings: tuple[str, ...] = ()
    response_names: tuple[str, ...] = ()
    repeats: Callable[[], Trials] | None = None  # loads trials that all share one stimulus

    @property
    def label(self) -> str:
        return f"{self.name} (simulated)" if self.simulated else self.name

    def with_folds(self, folds: Sequence[Split]) -> "Dataset":
        return replace(self, folds=tuple(folds))

    @cached_property
    def test(self) -> Trials:
        """The test trials of all folds, in order."""
        return Trials.joined([split.test for split in self.folds])
