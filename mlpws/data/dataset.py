"""What an estimator is given."""

from dataclasses import dataclass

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
    dt: float | None = None  # seconds a step
    overlap: int = 0  # scored steps that a window shares with the next
    warnings: tuple[str, ...] = ()

    @property
    def test(self) -> Trials:
        """The test trials of all folds, in order."""
        return Trials.joined([split.test for split in self.folds])
