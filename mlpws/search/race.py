"""The one way in which mlpws chooses: a race on held-out data.

Every **candidate** gets a first **slice** of fitting. Those that could still catch the leader get another, then the
better half of them, and so on (successive halving). The **leader** is the simplest whose score is as good as the best.
It then proposes its neighbours, one **move** at a time, until a whole round of moves leaves it in front. A later round
repeats only the moves since which the leader has clearly improved.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.parts import Part, timed
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.models.solvers.comparison import shortfall, simplest_adequate
from mlpws.runtime.heap import trim_heap

Fit = TypeVar("Fit")
WORTH_AGAIN = 5  # margins that the leader has to gain before a move is tried once more


@dataclass(frozen=True)
class Candidate(Generic[Fit]):
    """Something that can be fitted, slice by slice, and then scored."""

    name: str  # a race runs each name only once
    size: Any  # a number or a tuple of them; the smaller wins a tie
    slices: Callable[
        [], Iterable[Fit]
    ]  # ever better fits; one that can go on says in its `promise` what it may gain
    seconds: float = 0.0  # nominal ones, of each slice
    parts: Sequence[Part] = ()  # of the search; if one of them is switched off, the candidate does not run

    @classmethod
    def of(cls, name: str, size: Any, make: Callable[[], Fit], *parts: Part) -> "Candidate[Fit]":
        """Return a candidate that is finished in a single slice."""
        return cls(name, size, lambda: [make()], parts=parts)


Move = Callable[[Fit], Iterable[Candidate[Fit]]]  # from the leader to its neighbours of one kind


@dataclass(eq=False)
class Entry(Generic[Fit]):
    """How far one candidate has come in a race."""

    name: str
    size: Any
    parts: Sequence[Part] = ()
    latest: Fit | None = None  # its fit, unless it has none yet or the race has dropped it
    scores: Floats = field(init=False)  # of that fit, on each unit of the held-out data
    slices: int = 0
    trend: float = math.inf  # what another slice may gain
    is_finished: bool = False
    failure: Exception | None = None

    @property
    def fit(self) -> Fit:
        """The latest fit, of an entry that is known to have one."""
        assert self.latest is not None, f"{self.name} holds no fit"
        return self.latest


@dataclass
class Race(Generic[Fit]):
    """The state of a race, and in the end its outcome."""

    entries: list[Entry[Fit]] = field(default_factory=list)
    margin: float = 0.0  # of the mean score, within which the simpler candidate wins
    seconds: float = 0.0  # nominal ones, spent so far

    @property
    def ranked(self) -> list[Entry[Fit]]:
        """The entries that have been scored, from the best score to the worst."""
        return sorted((each for each in self.entries if each.slices), key=lambda each: -each.scores.mean())

    @property
    def leader(self) -> Entry[Fit]:
        """The smallest entry whose score is as good as the best."""
        fitted = sorted(
            (each for each in self.entries if each.latest is not None), key=lambda each: each.size
        )
        if fitted:
            return fitted[simplest_adequate([each.scores for each in fitted], POLICY.tie, self.margin)]
        failure = self.entries[0].failure if self.entries else None
        if isinstance(failure, MlpwsError):
            raise failure
        raise MlpwsError(f"No candidate could be fitted: {failure}")

    @property
    def winner(self) -> Fit:
        return self.leader.fit

    def drop_fits_below(self, last: Entry[Fit]) -> None:
        """Free the memory of the fits that score worse than this one and the leader. Their rows stay in the table."""
        least = min(last.scores.mean(), self.leader.scores.mean())
        for each in self.ranked:
            if each.scores.mean() < least:
                each.latest = None

    def table(self, name: str) -> list[Standing]:
        """Return a row for each entry, with its score against the leader's. `name` is that of the race."""
        leader, rows = self.leader, []
        for each in self.ranked:
            gap, stderr = shortfall(each.scores, leader.scores)
            outcome: Any = "lost" if each.is_finished else "left early"
            if each is leader:
                outcome = "won"
            rows.append(Standing(name, each.name, 0 - gap, stderr, each.slices, outcome))
        failed = [each.name for each in self.entries if not each.slices]
        return rows + [Standing(name, each, math.nan, math.nan, 0, "failed") for each in failed]


def select(
    candidates: Iterable[Candidate[Fit]],
    score: Callable[[Fit], Floats],
    budget: float = math.inf,
    moves: Sequence[Move[Fit]] = (),
    margin: Callable[[Fit], float] = lambda _: 0.0,
    race: Race[Fit] | None = None,
) -> Race[Fit]:
    """Run a race, or go on with one.

    Args:
        candidates: Those that start.
        score: A fit's merit on each unit of the held-out data. Units are the same for all, so that they pair.
        budget: Nominal seconds. Beyond them a candidate gets only its first slice, and no new round begins.
            Beyond twice as many, a move that wins is not repeated.
        moves: The kinds of neighbour that the leader proposes, in the order of a round.
        margin: The least gain in the mean score that is worth a larger candidate, given the leader.
        race: One to go on with.
    """
    race = race or Race()
    halving = _Halving(race, score, budget, margin)
    halving.run(candidates)
    score_when_tried = [-math.inf] * len(moves)
    while moves:
        before = race.leader
        for index, move in enumerate(moves):
            if race.leader.scores.mean() - score_when_tried[index] > WORTH_AGAIN * race.margin:
                while halving.run(move(race.winner)) and race.seconds < 2 * budget:
                    pass
                score_when_tried[index] = race.leader.scores.mean()
        if race.leader is before or race.seconds > budget:
            break
    return race


@dataclass(frozen=True)
class _Halving(Generic[Fit]):
    """Successive halving, by which new candidates join a race."""

    race: Race[Fit]
    score: Callable[[Fit], Floats]
    budget: float
    margin: Callable[[Fit], float]

    def run(self, candidates: Iterable[Candidate[Fit]]) -> bool:
        """Fit these candidates for as long as each has a chance, and return whether one has taken the lead."""
        race, known = self.race, {each.name for each in self.race.entries}
        allowed = (each for each in candidates if all(part.is_on for part in each.parts))
        new = {each.name: each for each in allowed if each.name not in known}.values()
        running = {
            Entry[Fit](each.name, each.size, each.parts): (_slices(each), each.seconds) for each in new
        }
        entered = list(running)
        race.entries += entered
        while running:
            for entry, (slices, seconds) in running.items():
                if self._advance(entry, slices):
                    race.seconds += seconds
            running = {each: running[each] for each in self._going_on(list(running))}
        if race.leader not in entered:
            return False
        race.margin = self.margin(race.winner)
        for part in race.leader.parts:
            part.note_use()
        return True

    def _going_on(self, running: Sequence[Entry[Fit]]) -> list[Entry[Fit]]:
        """Return the entries that get another slice, the best first."""
        race, leader = self.race, self.race.leader
        hopeful = [each for each in race.ranked if each in running and self._may_catch_up(each, leader)]
        # The leader may always finish, since all others are measured against it. So it takes no rival's place.
        if race.seconds >= self.budget:
            return [each for each in hopeful if each is leader]
        rivals = [each for each in hopeful if each is not leader]
        better_half = rivals[: math.ceil(len(rivals) / 2)]
        return [each for each in hopeful if each is leader or each in better_half or each.slices == 1]

    def _advance(self, entry: Entry[Fit], slices: Iterator[Fit]) -> bool:
        """Fit and score the next slice, and return whether there was one.

        A fit that fails or diverges ends there, with whatever it had before.
        """
        try:
            with np.errstate(all="ignore"), timed(entry.parts):
                fit = next(slices, None)
                scores = None if fit is None else self.score(fit)
            if scores is not None and not np.isfinite(scores).all():
                raise MlpwsError(f"The fit of {entry.name} gave held-out data no finite score.")
        except (MlpwsError, ValueError, ArithmeticError) as failure:
            fit, scores = None, None
            entry.failure = failure.with_traceback(None)
        trim_heap()
        if fit is None or scores is None:
            entry.is_finished = True
            return False
        promise = getattr(fit, "promise", 0.0)
        last_gain = float(scores.mean() - entry.scores.mean()) if entry.slices > 1 else math.inf
        entry.trend = min(last_gain, promise)
        entry.latest, entry.scores = fit, scores
        entry.slices += 1
        entry.is_finished = not promise or (
            entry.slices > 1 and _has_settled(last_gain, promise, self.race.margin)
        )
        return True

    def _may_catch_up(self, entry: Entry[Fit], leader: Entry[Fit]) -> bool:
        gap, stderr = shortfall(entry.scores, leader.scores)
        # A tie goes to the smaller one, so a larger one has to do more than come close.
        allowance = -self.race.margin if entry.size > leader.size else POLICY.tie * stderr
        return not entry.is_finished and gap <= max(entry.trend, 0) + allowance


def _has_settled(last_gain: float, promise: float, margin: float) -> bool:
    """Whether a fit has stopped moving, or has lost on held-out data while its own promise is no longer large."""
    return min(abs(last_gain), promise) < margin or (last_gain < 0 and promise < WORTH_AGAIN * margin)


def _slices(candidate: Candidate[Fit]) -> Iterator[Fit]:
    """Start a candidate only when its first slice is asked for, so that a failure counts against that slice."""
    yield from candidate.slices()
