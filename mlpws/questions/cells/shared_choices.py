"""Estimating each of many cells with choices that a few of them have made for all.

Most of an estimate's time goes into choosing: the form of the channel, the filter, and whether the stimulus has to be
replayed. Cells under one stimulus need much the same, so two **pilots** run the race for the form, in each fold and
without its test trials. Every cell then sets their winners against simple forms, on its own validation trials. The
first pilot also chooses the filter, and looks for anything in the stimulus that its law misses.

Each cell's estimate is a bound like any other. It is lower than its own races would make it, mostly by a few percent.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import spread_indices
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option, spelling_in_use, spelt_by
from mlpws.io.context import Context
from mlpws.io.reporting.observer import RunLog
from mlpws.io.results.estimate import Estimate
from mlpws.models.channels.scored import step_scores
from mlpws.models.solvers.channels.solver import Solution, Solver
from mlpws.problems.series import fit
from mlpws.problems.series.checks.determinism import deterministic_findings
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.estimate import estimate
from mlpws.problems.series.fitting.channel_races import ChannelChoice
from mlpws.problems.series.fitting.channels import ChannelDrafts
from mlpws.problems.series.fitting.further_marginals import has_simple_law
from mlpws.problems.series.fitting.unseen_data import channel_race_data, race_name
from mlpws.problems.series.score import score
from mlpws.problems.series.summarising import summarise
from mlpws.questions.cells.subsets import some_cells
from mlpws.runtime import seeds
from mlpws.runtime.resuming.stages import remembered
from mlpws.runtime.workers import in_workers
from mlpws.search.channels.moves import FIRST_LAGS
from mlpws.search.channels.race import channel_race, linear_recipe
from mlpws.search.channels.race_data import RaceData
from mlpws.search.channels.recipe_fitting import FittedRecipe, RecipeFitter, architecture_for
from mlpws.search.channels.recipes import Recipe
from mlpws.search.channels.scope import Scope
from mlpws.search.channels.views import without_constants
from mlpws.search.filters.race import LEARNED, TWISTED
from mlpws.search.race import Candidate, Race, select
from mlpws.settings.models import AutoModel, GlmModel
from mlpws.settings.run import Method
from mlpws.settings.smc import AutoSmc
from mlpws.smc.filter import ParticleFilter
from mlpws.training.fitting import train

# On real retinal cells, half as many particles saved a fifth of the filter's time and lost up to 1% of the rate.
_PARTICLES = 128
_MOST_RANKED = 32  # cells, among which the pilots are picked
_PILOT_SECONDS = 3.0  # nominal ones, of one pilot's race


def can_share_choices(data: Dataset, method: Method) -> bool:
    """Whether the user has left the channel and the filter to the races, so that there is something to share."""
    is_default = method.model == AutoModel() and method.smc == AutoSmc()
    return is_default and method.estimator.name == "mlpws" and not data.is_conditioned


class _Forms(NamedTuple):
    """The forms of channel that the cells try in one fold."""

    start: Recipe  # the linear one from which a pilot's race has started
    winners: Sequence[Recipe]


@dataclass(frozen=True)
class SharedChoices:
    """What the pilots have chosen for all the cells."""

    method: Method  # with the filter
    forms: Sequence[_Forms]  # for each fold
    is_mixed: bool  # whether the law needs the further marginals beside it
    foretold: Sequence[Finding]  # what was found if the stimulus is deterministic
    spelling: Callable[[Option], str]  # of the options in a finding, which a worker process has to be told

    @classmethod
    def of(cls, data: Dataset, method: Method, context: Context) -> "SharedChoices":
        """Let the pilots make the choices."""
        foretold = deterministic_findings(data)
        pilots = [_pilots(data, method, fold) for fold in range(len(data.folds))]
        find_races = partial(_races_of, data, method, pilots)
        races = remembered(context.checkpoints, find_races, "pilots", data.digest, method)
        forms = [
            _Forms(
                linear_recipe(_race_scope(data, method, fold, pilots[fold][0])),
                [each.winner.recipe for each in own],
            )
            for fold, own in enumerate(races)
        ]
        method = method.changed(smc=AutoSmc(max_particles=_PARTICLES))
        shared = cls(method, forms, True, foretold, spelling_in_use())

        fitted = shared._fitted(some_cells(data, pilots[0][:1]), context)
        filters = [each for each in fitted.filters.marginalisers if isinstance(each, ParticleFilter)]
        has_replay = any(each.further.replay for each in fitted.mixtures)
        is_mixed = has_replay or not all(map(has_simple_law, filters))
        if filters:  # and otherwise the marginal is exact, as it may be for the other cells
            scheme = TWISTED if filters[0].scheme == LEARNED else filters[0].scheme
            method = method.changed(smc=AutoSmc(particles=_PARTICLES, **scheme.model_dump()))
        return replace(shared, method=method, is_mixed=is_mixed)

    def estimate(self, cell: Dataset, context: Context) -> tuple[Estimate, RunLog]:
        """Estimate one cell. With that comes what an observer is to be told, since this may run in another process."""
        log = RunLog()
        with spelt_by(self.spelling):
            try:
                fitted = self._fitted(cell, replace(context, observer=log))
                return summarise(cell, self.method, score(cell, self.method, fitted, context)), log
            except MlpwsError:  # the choices do not suit this cell, which then makes its own
                log = RunLog()
                own = replace(context.apart("own choices"), observer=log)
                return estimate(cell, self.method.changed(smc=AutoSmc()), own), log

    def _fitted(self, cell: Dataset, context: Context) -> fit.Fitted:
        """Fit one cell's channels, and their marginals."""
        races = [_CellRace.of(cell, self.method, fold, forms) for fold, forms in enumerate(self.forms)]
        train(races, context)
        choices = []
        for fold, each in enumerate(races):
            choices.append(
                ChannelChoice([fold], each.scope, each.details, race_name("channel", [fold], len(races)))
            )
            each.architecture = choices[-1].winner.architecture
        drafts = ChannelDrafts(cell, races, [each.winner.view for each in choices], choices=choices)
        return fit.fit(cell, self.method, fit.Prepared((), self.foretold, drafts), context, self.is_mixed)


@dataclass(eq=False)
class _CellRace(Solver):
    """One cell's short race in one fold. Once it is solved, its `details` are the `Race`."""

    scope: Scope
    forms: _Forms

    @classmethod
    def of(cls, cell: Dataset, method: Method, fold: int, forms: _Forms) -> "_CellRace":
        split = cell.folds[fold]
        scope = _scope(RaceData.of_fold(split), method, fold)
        name, parts = cell.fold_name("model", fold), (split.train, split.validation)
        until_solved = architecture_for(GlmModel(), scope.output_choices[0], split.train)
        return cls(name, until_solved, parts, scope.fitter.seed, scope, forms)

    @property
    def most_seconds(self) -> float:
        return 0.2 + 1e-4 * self.parts[0].x.size

    def solve(self) -> Solution:
        judge = self.scope.judge
        starter = self._candidate(self.forms.start, None)
        race = select([starter], judge.score, moves=[self._bent, self._lent], margin=judge.margin)
        losses = [-float(step_scores(race.winner.channel, each).mean()) for each in self.parts]
        return Solution(race.winner.inner, [(1, losses[0], losses[1])], losses[1], race)

    def _bent(self, leader: FittedRecipe) -> Iterator[Candidate[FittedRecipe]]:
        """Propose the simplest nonlinear form, which is all that the few spikes of a quiet cell can support."""
        if leader.recipe.is_linear:
            yield self._candidate(replace(leader.recipe, drives=1, is_bent=True), leader)

    def _lent(self, leader: FittedRecipe) -> list[Candidate[FittedRecipe]]:
        """Propose the pilots' winners."""
        return [self._candidate(recipe, leader) for recipe in self.forms.winners]

    def _candidate(self, recipe: Recipe, parent: FittedRecipe | None) -> Candidate[FittedRecipe]:
        """Enter a recipe, with this cell's usual output if the recipe's own cannot describe it."""
        scope = self.scope
        if recipe.outputs not in scope.outputs_for(recipe):
            recipe = replace(recipe, outputs=scope.output_choices[0], is_response_warped=False)
        return Candidate(
            recipe.name, recipe.size(scope.features), partial(scope.fitter.slices, recipe, parent)
        )


def _pilots(data: Dataset, method: Method, fold: int) -> list[int]:
    """Return the columns of the cell in which a linear model finds most, and of the middle one."""
    columns, found = spread_indices(len(data.cells), _MOST_RANKED), []
    for column in columns:
        scope = _race_scope(data, method, fold, column)
        timing = data.folds[fold].timing
        lags = scope.affordable_lags(timing.lags or FIRST_LAGS)
        linear = Recipe(scope.output_choices[0], timing.shift, lags, history=1, traces=0)
        rough_fit = next(scope.fitter.slices(linear, None))
        found.append(scope.judge.rough_information(rough_fit).nats)
    return columns[np.argsort(found, kind="stable")[[-1, len(found) // 2]]].tolist()


def _races_of(
    data: Dataset, method: Method, pilots: Sequence[Sequence[int]]
) -> list[list[Race[FittedRecipe]]]:
    """Run the full races of each fold's pilots. Hidden layers would take too long to fit to every cell."""
    scopes = [_race_scope(data, method, fold, column) for fold, own in enumerate(pilots) for column in own]
    run = partial(channel_race, has_layers=False)
    with in_workers(run, scopes, portable_seconds=_PILOT_SECONDS * len(scopes)) as races:
        return [[next(races) for _ in own] for own in pilots]


def _race_scope(data: Dataset, method: Method, fold: int, column: int) -> Scope:
    """Return the scope of one cell's full race, which takes only part of a long recording."""
    return _scope(channel_race_data(some_cells(data, [column]), [fold], may_shift=False), method, fold)


def _scope(race_data: RaceData, method: Method, fold: int) -> Scope:
    kept, seed = (
        without_constants(race_data.split.train.x, "auto"),
        seeds.torch_seed(method.seed, f"race {fold}"),
    )
    return Scope(RecipeFitter(race_data, kept, seed, method.trainer.max_epochs), "auto")
