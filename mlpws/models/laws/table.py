"""An input that is one of a few whole paths, such as a set of doses."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats, Integers, take_particles
from mlpws.core.trials import Trials
from mlpws.models.laws.levels import chosen, noise_for
from mlpws.models.laws.protocol import after, where_moved


@dataclass(frozen=True)
class TrialReader:
    """Turns each trial's covariates into numbers that can tell which path was played.

    They are the values of all covariates at the start, and then the course of those in `columns`.
    """

    columns: tuple[int, ...] = ()
    stretches: int = 1  # of a trial, over each of which a course is averaged
    reads_spread: bool = False  # whether its standard deviation in each stretch counts too

    def __call__(self, trials: Trials) -> Floats:
        """Return the `[trial, number]` numbers of these trials."""
        stretches = np.array_split(trials.whole_covariates[..., list(self.columns)], self.stretches, axis=1)
        spreads = [each.std(axis=1) for each in stretches] if self.reads_spread else []
        return np.hstack([trials.covariates[:, 0], *(each.mean(axis=1) for each in stretches), *spreads])


@dataclass(frozen=True)
class PathTable:
    """A law that plays one of its paths. Each keeps its last value for ever."""

    paths: Floats  # [path, time, feature]
    probabilities: Floats  # [path], or [trial, path] once it is `given` some trials
    # [1 + number, path]; what a constant and each number of the `reader` add to ln of the chances
    slopes: Floats | None = None
    reader: TrialReader = field(default_factory=TrialReader)

    @property
    def dimension(self) -> int:
        return self.paths.shape[2]

    def given(self, trials: Trials) -> "PathTable":
        """Return the table with the chances that the covariates of each of these trials give its paths."""
        if self.slopes is None or trials.z is None:
            return self
        logs = np.log(self.probabilities) + self.slopes[0] + self.reader(trials) @ self.slopes[1:]
        return replace(self, probabilities=scipy.special.softmax(logs, axis=1), slopes=None)

    def start(self, past: Floats) -> "TableState":
        chances = np.broadcast_to(self.probabilities, (len(past), len(self.paths)))[:, None].copy()
        return after(TableState(self, chances, np.zeros(len(past), np.int64)), past)


@dataclass
class TableState:
    """The chances of each path, given the values so far. It also serves as the next value's distribution."""

    table: PathTable
    chances: Floats  # [trial, particle, path], given the values so far
    time: Integers  # [trial]

    def next_value(self) -> "TableState":
        return self

    def draw(self, noise: Floats) -> Floats:
        return self.table.paths[chosen(self.chances, noise[..., 0]), self.time[:, None]]

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        own = self.chances[np.arange(len(values)), particle]
        ends = (own * self._matches(values[:, None])[:, 0]).cumsum(axis=1)
        # The same uniform number picks one of the paths that agree, and then a place within it.
        place = uniform[:, 0] * ends[:, -1]
        path = (place[:, None] >= ends[:, :-1]).sum(axis=1)
        rows = np.arange(len(path)), path
        noise: Floats = scipy.special.ndtri(uniform.clip(min=1e-16))
        noise[:, 0] = noise_for(own, path, 1 - (ends[rows] - place) / own[rows].clip(min=1e-300))
        return noise

    def log_prob(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log((self.chances * self._matches(values)).sum(axis=-1)))

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        left = self.chances * self._matches(values)
        total = left.sum(axis=-1, keepdims=True)
        chances = np.divide(left, total, out=self.chances.copy(), where=total > 0)
        self.chances = where_moved(where, chances, self.chances)
        self.time = where_moved(where, np.minimum(self.time + 1, self.table.paths.shape[1] - 1), self.time)

    def select(self, ancestors: Integers) -> None:
        self.chances = take_particles(self.chances, ancestors)

    def _matches(self, values: Floats) -> Flags:
        """Mark the paths that show each particle's value now, `[trial, particle, path]`."""
        due = self.table.paths[:, self.time].swapaxes(0, 1)[:, None]
        return np.asarray((np.abs(values[:, :, None] - due) <= 1e-6 * np.ptp(self.table.paths)).all(axis=-1))
