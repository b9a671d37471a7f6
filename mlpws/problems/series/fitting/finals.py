"""The final of a contest, in which the bound decides among the likeliest channels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.io.context import Context
from mlpws.models.solvers.comparison import shortfall
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.bounds import validation_bounds
from mlpws.problems.series.fitting.contests import Contest
from mlpws.problems.series.fitting.input_law import BlurredLaw
from mlpws.problems.series.fitting.unseen_data import race_name
from mlpws.runtime.resuming.stages import remembered
from mlpws.runtime.workers import in_workers
from mlpws.search.channels.race_data import RaceData
from mlpws.search.channels.recipe_fitting import Fitted
from mlpws.search.race import Entrant, Entry, select
from mlpws.settings.run import Method


class _Final(NamedTuple):
    race_data: RaceData
    entries: list[Entry[Fitted]]  # the leader first
    starting: int  # how many; any other is a reserve


def decided(contests: Sequence[Contest], data: Dataset, method: Method, context: Context) -> list[Contest]:
    """By the bound, where likelihood leaves a doubt."""
    facts, count, seed = data.without_trials, len(data.folds), method.seed

    def final(given: _Final) -> tuple[int, list[Standing]]:
        race_data, entries, starting = given
        if starting == 1:
            return 0, []
        fits, laws = [each.fit for each in entries], dict[str, BlurredLaw]()
        entrants = [Entrant.of(each.name, index, partial(int, index)) for index, each in enumerate(entries)]

        def score(index: int) -> Floats:
            split = race_data.at(fits[index].recipe.shift)
            return validation_bounds(facts, split, fits[index].channel, seed, laws)

        def likelier(won: int) -> list[Entrant[int]]:
            """Than one that has beaten the leader."""
            pairs = zip(entrants, entries, strict=True)
            return [each for each, entry in pairs if won and entry.scores.mean() > entries[won].scores.mean()]

        race = select(entrants[:starting], score, changes=[likelier])
        return race.winner, race.table("")

    finals = [_final_of(each) for each in contests]
    seconds, done = sum(each.starting - 1 for each in finals), []

    def run() -> list[tuple[int, list[Standing]]]:
        with in_workers(final, finals, portable_seconds=seconds) as found:
            return list(found)

    names = [[each.name for each in entries] for _, entries, _ in finals]
    outcomes = remembered(context.checkpoints, run, "finals", data.digest, method, names)
    for contest, (_, entries, _), (index, rows) in zip(contests, finals, outcomes, strict=True):
        table = contest.race.table(race_name("channel", contest.folds, count))
        table += [row._replace(race=race_name("final", contest.folds, count)) for row in rows]
        done.append(replace(contest, winner=entries[index].fit, table=table))
    return done


def _final_of(contest: Contest) -> _Final:
    """The reserve is the likeliest with another output, since a leader may lose by tails that are too thin."""
    finalists, outputs = _finalists(contest), contest.race.winner.recipe.outputs
    others = [each for each in contest.race.ranked if each.fit.recipe.outputs != outputs]
    return _Final(contest.rules.fitter.race_data, list(dict.fromkeys(finalists + others[:1])), len(finalists))


def _finalists(contest: Contest) -> list[Entry[Fitted]]:
    """The leader, and the likeliest of each other family that is not far behind it."""
    leader, families = contest.race.leader, dict[tuple[bool, str], Entry[Fitted]]()
    allowed = POLICY.material * contest.rules.found(leader.fit)[0]
    for entry in [leader, *contest.race.ranked]:
        gap, stderr = shortfall(entry.scores, leader.scores)
        # A larger one that has gained nothing is only the leader again.
        if entry is leader or (
            gap < allowed + POLICY.sigmas * stderr
            if entry.size < leader.size
            else -gap > max(contest.race.margin, stderr / 2)
        ):
            families.setdefault((entry.fit.recipe.is_bent, entry.fit.recipe.layers), entry)
    finalists = list(families.values())
    if contest.rules.is_sharp(leader.fit):
        finalists += [
            each
            for each in contest.race.ranked
            if each.fit.inner.linear_form(each.fit.architecture.stimulus_size)
        ][:1]
    return list(dict.fromkeys(finalists))
