"""The one way in which mlpws chooses: a race on held-out data.

Every candidate gets a first slice of fitting. Those that could still catch the leader get another, then the better
half of them, and so on (successive halving). The leader is the simplest whose score is as good as the best. It then
proposes its neighbours, one kind of change at a time, until a whole round of changes leaves it in front. A later round
repeats only the changes since which the leader has clearly improved.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.models.solvers.comparison import shortfall, simplest_adequate
from mlpws.runtime.heap import trim_heap

Fit = TypeVar("Fit")
_WORTH_AGAIN = 5  # margins that the leader has to gain before a kind of change is tried once more


@dataclass(frozen=True)
class Entrant(Generic[Fit]):
    name: str  # each runs only once
    size: float  # the smaller wins a tie
    slices: Callable[[], Iterable[Fit]]  # ever better fits, with the `promise` of those that can go on
    seconds: float = 0.0  # nominal ones, of each slice

    @classmethod
    def of(cls, name: str, size: float, make: Callable[[], Fit]) -> "Entrant[Fit]":
        """One that is finished in a single slice."""
        return cls(name, size, lambda: [make()])


Change = Callable[[Fit], Iterable[Entrant[Fit]]]  # from the leader to its neighbours of one kind


@dataclass(eq=False)
class Entry(Generic[Fit]):
    name: str
    size: float
    fit: Fit = field(init=False)
    scores: Floats = field(init=False)
    slices: int = 0
    trend: float = math.inf  # what another slice may gain
    is_finished: bool = False
    failure: Exception | None = None


@dataclass
class Race(Generic[Fit]):
    entries: list[Entry[Fit]] = field(default_factory=list)
    margin: float = 0.0  # of the mean score, within which the simpler candidate wins
    seconds: float = 0.0

    @property
    def ranked(self) -> list[Entry[Fit]]:
        """Those with a fit, by their score."""
        return sorted((each for each in self.entries if each.slices), key=lambda each: -each.scores.mean())

    @property
    def leader(self) -> Entry[Fit]:
        if not (able := sorted((each for each in self.entries if each.slices), key=lambda each: each.size)):
            failure = self.entries[0].failure
            raise (
                failure
                if isinstance(failure, MlpwsError)
                else MlpwsError(f"No candidate could be fitted: {failure}")
            )
        return able[simplest_adequate([each.scores for each in able], POLICY.tie, self.margin)]

    @property
    def winner(self) -> Fit:
        return self.leader.fit

    def table(self, name: str) -> list[Standing]:
        leader, rows = self.leader, []
        for each in self.ranked:
            gap, stderr = shortfall(each.scores, leader.scores)
            row = Standing(
                name, each.name, 0 - gap, stderr, each.slices, "lost" if each.is_finished else "left early"
            )
            rows.append(row._replace(outcome="won") if each is leader else row)
        failed = [each.name for each in self.entries if not each.slices]
        return rows + [Standing(name, each, math.nan, math.nan, 0, "failed") for each in failed]


def select(
    candidates: Iterable[Entrant[Fit]],
    score: Callable[[Fit], Floats],
    budget: float = math.inf,
    changes: Sequence[Change[Fit]] = (),
    margin: Callable[[Fit], float] = lambda _: 0.0,
    race: Race[Fit] | None = None,
) -> Race[Fit]:
    """Run a race, or go on with one.

    Args:
        candidates: The first field.
        score: A fit's merit on each unit of the held-out data. Units are the same for all, so that they pair.
        budget: Nominal seconds. Beyond them a candidate gets only its first slice, and no new round begins.
            Beyond twice as many, a change that wins is not repeated.
        changes: The kinds of neighbour that the leader proposes.
        margin: The least gain in the mean score that is worth a larger candidate, given the leader.
        race: One to go on with.
    """
    heats = _Heats(race or Race(), score, budget, margin)
    heats.run(candidates)
    race, tried_at = heats.race, [-math.inf] * len(changes)
    while changes:
        before = race.leader
        for index, change in enumerate(changes):
            if race.leader.scores.mean() - tried_at[index] > _WORTH_AGAIN * race.margin:
                while heats.run(change(race.winner)) and race.seconds < 2 * budget:
                    pass
                tried_at[index] = race.leader.scores.mean()
        if race.leader is before or race.seconds > budget:
            break
    return race


@dataclass(frozen=True)
class _Heats(Generic[Fit]):
    race: Race[Fit]
    score: Callable[[Fit], Floats]
    budget: float
    margin: Callable[[Fit], float]

    def run(self, candidates: Iterable[Entrant[Fit]]) -> bool:
        """Whether a new one has taken the lead."""
        race, known = self.race, {each.name for each in self.race.entries}
        new = {each.name: each for each in candidates if each.name not in known}.values()
        running = {Entry[Fit](each.name, each.size): (_lazily(each), each.seconds) for each in new}
        race.entries += (entered := list(running))
        while running:
            for entry, (slices, seconds) in running.items():
                race.seconds += seconds * self._advance(entry, slices)
            leader = race.leader
            hopeful = [each for each in race.ranked if each in running and self._may_catch_up(each, leader)]
            # The leader may always finish, since all others are measured against it. So it takes no rival's place.
            rivals = [each for each in hopeful if each is not leader]
            halved = rivals[: math.ceil(len(rivals) / 2)]
            kept = [
                each
                for each in hopeful
                if race.seconds < self.budget and (each in halved or each.slices == 1)
            ]
            running = {each: running[each] for each in hopeful if each in kept or each is leader}
        if is_new := race.leader in entered:
            race.margin = self.margin(race.winner)
        return is_new

    def _advance(self, entry: Entry[Fit], slices: Iterator[Fit]) -> bool:
        """A fit that fails or diverges ends there, with whatever it had before."""
        try:
            with np.errstate(all="ignore"):
                fit = next(slices, None)
                scores = None if fit is None else self.score(fit)
            if scores is not None and not np.isfinite(scores).all():
                raise MlpwsError(f"The fit of {entry.name} gave held-out data no finite score.")
        except (MlpwsError, ValueError, ArithmeticError) as failure:
            fit, scores, entry.failure = None, None, failure.with_traceback(None)
        trim_heap()
        if fit is None or scores is None:
            entry.is_finished = True
            return False
        promise = getattr(fit, "promise", 0.0)
        gain = float(scores.mean() - entry.scores.mean()) if entry.slices > 1 else math.inf
        entry.trend = min(gain, promise)
        entry.fit, entry.scores, entry.slices = fit, scores, entry.slices + 1
        entry.is_finished = not promise
        return True

    def _may_catch_up(self, entry: Entry[Fit], leader: Entry[Fit]) -> bool:
        gap, stderr = shortfall(entry.scores, leader.scores)
        entry.is_finished |= abs(entry.trend) < self.race.margin
        return not entry.is_finished and gap <= max(entry.trend, 0) + POLICY.tie * stderr


def _lazily(candidate: Entrant[Fit]) -> Iterator[Fit]:
    yield from candidate.slices()
