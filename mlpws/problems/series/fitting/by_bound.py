"""A second race among the likeliest channels, in which the bound itself decides.

A channel that is a little less likely can give a higher bound, as when only it admits an exact filter.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mlpws.core.arrays import Floats
from mlpws.core.parts import Part, timed
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.io.context import Context
from mlpws.models.solvers.comparison import shortfall
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.bounds import validation_bounds
from mlpws.problems.series.fitting.channel_races import ChannelChoice
from mlpws.problems.series.fitting.fold_law import BlurredLaw
from mlpws.problems.series.fitting.unseen_data import race_name
from mlpws.runtime.resuming.stages import remembered
from mlpws.runtime.workers import in_workers
from mlpws.search.channels.race_data import RaceData
from mlpws.search.channels.recipe_fitting import FittedRecipe
from mlpws.search.race import Candidate, Entry, select
from mlpws.settings.run import Method

BY_BOUND = Part(
    "channel.by_bound", "A likelier channel that is too sharp for the filter, or has too thin tails"
)
RESERVE = Part("channel.reserve", "A leader that has lost by the bound because its tails are too thin")


class _Shortlist(NamedTuple):
    race_data: RaceData
    starters: list[Entry[FittedRecipe]]  # the leader first
    reserves: list[Entry[FittedRecipe]]  # which run only if the leader loses

    @property
    def entries(self) -> list[Entry[FittedRecipe]]:
        return self.starters + self.reserves


def decided_by_bound(
    choices: Sequence[ChannelChoice], data: Dataset, method: Method, context: Context
) -> list[ChannelChoice]:
    """Let the bound pick each winner, where likelihood leaves a doubt."""
    shortlists = [_shortlist(each) for each in choices]

    def run_all() -> list[tuple[int, list[Standing]]]:
        seconds = sum(len(each.starters) - 1 for each in shortlists)
        with in_workers(
            partial(_race, data.without_trials, method.seed), shortlists, portable_seconds=seconds
        ) as found:
            return list(found)

    names = [[entry.name for entry in each.entries] for each in shortlists]
    outcomes = remembered(context.checkpoints, run_all, "by bound", data.digest, method, names)
    decided = []
    for choice, shortlist, (winner, rows) in zip(choices, shortlists, outcomes, strict=True):
        table = choice.race.table(race_name("channel", choice.folds, len(data.folds)))
        table += [row._replace(race=race_name("final", choice.folds, len(data.folds))) for row in rows]
        decided.append(replace(choice, winner=shortlist.entries[winner].fit, table=table))
    return decided


def _race(data: Dataset, seed: int, shortlist: _Shortlist) -> tuple[int, list[Standing]]:
    """Return the winner's place in the shortlist, and the race's table."""
    entries, starting, laws = shortlist.entries, len(shortlist.starters), dict[str, BlurredLaw]()
    if starting == 1:
        return 0, []
    candidates = [
        Candidate.of(each.name, place, partial(int, place), *([RESERVE] if place >= starting else []))
        for place, each in enumerate(entries)
    ]

    def score(place: int) -> Floats:
        fit = entries[place].fit
        return validation_bounds(data, shortlist.race_data.at(fit.recipe.shift), fit.channel, seed, laws)

    def likelier_reserves(leading: int) -> list[Candidate[int]]:
        """Propose the reserves that are likelier than a channel which has beaten the first leader."""
        if leading == 0:
            return []
        least = entries[leading].scores.mean()
        return [each for each, entry in zip(candidates, entries, strict=True) if entry.scores.mean() > least]

    with timed([BY_BOUND]):
        race = select(candidates[:starting], score, moves=[likelier_reserves])
    if race.winner != 0:
        for part in (BY_BOUND, *entries[race.winner].parts):
            part.note_use()
    return race.winner, race.table("")


def _shortlist(choice: ChannelChoice) -> _Shortlist:
    """List the leader, and the likeliest of each other family that is not far behind it.

    The reserve is the likeliest with another output, since a leader may lose by tails that are too thin.
    """
    race, leader, judge = choice.race, choice.race.leader, choice.scope.judge
    if not BY_BOUND.is_on:
        return _Shortlist(choice.scope.fitter.race_data, [leader], [])
    allowed = POLICY.material * judge.rough_information(leader.fit).nats
    families = {(leader.fit.recipe.is_bent, leader.fit.recipe.layers): leader}
    for entry in race.ranked:
        gap, stderr = shortfall(entry.scores, leader.scores)
        if entry.size < leader.size:
            is_close = gap < allowed + POLICY.sigmas * stderr
        else:  # A larger one that has gained nothing is only the leader again.
            is_close = -gap > max(race.margin, stderr / 2)
        if is_close:
            families.setdefault((entry.fit.recipe.is_bent, entry.fit.recipe.layers), entry)
    starters = list(families.values())
    if judge.is_sharp(leader.fit):
        exact = [
            each for each in race.ranked if each.fit.inner.linear_form(each.fit.architecture.stimulus_size)
        ]
        starters += [each for each in exact[:1] if each not in starters]
    others = [each for each in race.ranked if each.fit.recipe.outputs != leader.fit.recipe.outputs]
    return _Shortlist(
        choice.scope.fitter.race_data, starters, [each for each in others[:1] if each not in starters]
    )
