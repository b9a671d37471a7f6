"""What every kind of problem can do, so that no other code has to ask which kind it has.

A `Source` says where data come from. The kind that accepts it plans it into a `Problem`, which is ready to be
estimated. To add a kind, subclass `Problem` in a new folder, and add the class to `KINDS` in `questions/dispatch.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Protocol, Self

from mlpws.core.arrays import Floats
from mlpws.core.digests import digest
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.outcome import Outcome
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.protocol import InputProcess
from mlpws.settings.run import JobSettings, Method


@dataclass(frozen=True)
class Source:
    """One source of data: its settings, and whatever of it is in memory already."""

    settings: JobSettings
    seed: int  # of a simulation
    recording: Any = None  # what a reader returned, which only its own kind looks into; None for a simulation
    process: InputProcess | None = None  # the user's own law of the stimulus
    channel: Channel | None = None  # the user's own channel
    repeats: tuple[Any, Any] | None = None  # the user's s and x of trials that all had one stimulus

    def with_keys(self, **keys: Any) -> Self:
        """Return this source with other values for some keys of its dataset."""
        dataset = self.settings.dataset.model_copy(update=keys)
        return replace(self, settings=self.settings.changed(dataset=dataset))


class Problem(ABC):
    """Data of one kind, divided into folds and ready to be estimated."""

    size_unit: ClassVar[str]  # of `training_size`, such as "steps"

    # Loading

    @classmethod
    @abstractmethod
    def accepts(cls, source: Source) -> bool:
        """Whether a source that has been read is of this kind."""

    @classmethod
    def adapted(cls, source: Source) -> Source:
        """Return the source as the job's options need it, which may make it one of another kind."""
        return source

    @classmethod
    @abstractmethod
    def plan(cls, source: Source) -> Self:
        """Divide the data into folds, and simulate them first if they are a simulation."""

    @classmethod
    def plan_for_search(cls, source: Source) -> Self:
        """Plan the data so that a search over hyperparameters never sees what is scored later."""
        raise unsearchable()

    @classmethod
    @abstractmethod
    def on_equal_terms(cls, sources: Sequence[Source], plan: Callable[[Source], "Problem"]) -> "JobData":
        """Cut recordings to the same amount of data, since a bound rises with that, and `plan` each."""

    @classmethod
    @abstractmethod
    def recorded(cls, recording: Any, signal: Literal["s", "x"]) -> Floats | list[Floats]:
        """Return the stimulus or the response of a recording, as `Data.s` and `Data.x` show it."""

    # Facts

    @property
    @abstractmethod
    def name(self) -> str:
        """The dataset, as the command line calls it."""

    @property
    def simulated(self) -> bool:
        return False

    @property
    def is_in_time_order(self) -> bool:
        """Whether the test data follow each other in a recording, so that neighbours may resemble each other."""
        return False

    @property
    @abstractmethod
    def training_size(self) -> int:
        """How much data the models of a fold learn from, on average."""

    @abstractmethod
    def digest(self, with_repeats: bool = False) -> str:
        """Return a checksum of the data, by which a job knows the work that it has stored."""

    def rate_start(self, method: Method) -> int | None:
        """Return the first steps of a trial that the rate leaves out, or None if this kind has no rate."""
        return None

    # Answers

    def check(self, settings: JobSettings) -> None:  # noqa: B027  (a kind may have nothing to check)
        """Refuse settings that cannot work with these data, before any time goes into them."""

    @abstractmethod
    def estimate(self, method: Method, context: Context) -> Estimate:
        """Fit the models, score the test data, and summarise the scores."""

    @abstractmethod
    def thinned(self, share: float, seed: int) -> Self:
        """Return the problem whose models learn from only a share of the training data, or all of them at 1.

        Each share holds the smaller ones, and all are scored on the same test data.
        """

    def own_answer(self, settings: JobSettings, context: Context) -> Outcome | None:
        """Answer the job's task in a way of this kind's own, or return None to leave it to `questions/`."""
        return None

    def redriven(self, settings: JobSettings) -> "Redriven | None":
        """Return a way to simulate the system under other inputs, if it is a model that is no `Channel`."""
        return None


class Redriven(Protocol):
    """Simulates a system under an input that is held for `hold` steps, in so many test `trials` of `length` steps."""

    def __call__(
        self, process: InputProcess, hold: float, trials: int, length: int, seed: int
    ) -> Problem: ...


@dataclass(frozen=True)
class JobData:
    """The data that a job runs on: one problem, or all the recordings of a comparison, condition by condition."""

    problems: tuple[Problem, ...]
    is_paired: bool = False  # all had the same stimulus, trial by trial
    findings: tuple[Finding, ...] = ()  # of putting them on equal terms
    labels: tuple[
        tuple[str, ...], ...
    ] = ()  # for each condition of a comparison, what its recordings are called

    @property
    def name(self) -> str:
        return self.problems[0].name

    @property
    def simulated(self) -> bool:
        return any(each.simulated for each in self.problems)

    def digest(self, with_repeats: bool = False) -> str:
        return digest([each.digest(with_repeats) for each in self.problems], self.findings, *self.labels)


def unsearchable() -> MlpwsError:
    """Return the error for a search over hyperparameters that would have nothing to minimise."""
    return MlpwsError(
        f"A search minimises a channel's validation loss, so it needs {Option('estimator', 'mlpws')}, a model to "
        "train, and one stimulus in time."
    )


def cut_findings(amount: str, kept: int, most: int) -> list[Finding]:
    """Say that recordings were cut to an `amount`, which is `kept` values of the largest one's `most`."""
    if kept == most:
        return []
    cause = (
        f"More data give a higher bound, so all recordings were cut to {amount}, "
        f"which is {kept / most:.0%} of the largest"
    )
    return [Finding("equalised", cause, numbers={"share": float(kept / most)}, is_note=True)]
