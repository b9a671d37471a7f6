"""The contest for a run's channels: races by likelihood, and an LSTM where layers have paid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.trials import Split
from mlpws.io.context import Context
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.channels.scored import step_scores
from mlpws.models.solvers.comparison import shortfall
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.unseen_data import channel_race_data, race_name, served_folds
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.resuming.stages import remembered
from mlpws.runtime.workers import import_ahead, in_workers
from mlpws.search.channels.race import ChannelRace
from mlpws.search.channels.recipe_fitting import Fitted, RecipeFitter, architecture_for
from mlpws.search.channels.views import without_constants
from mlpws.search.race import Entrant, Race, select
from mlpws.settings.models import AutoModel, LstmModel, OutputName
from mlpws.settings.run import Method
from mlpws.training.fitting import train

if TYPE_CHECKING:
    from mlpws.training.channel import ChannelLearner

_STEPS_FOR_ALL_EPOCHS, _LEAST_SHARE, _WARM_SHARE = 20_000, 0.4, 0.35


@dataclass(frozen=True)
class Contest:
    """The one for some folds."""

    folds: Sequence[int]
    rules: ChannelRace
    race: Race[Fitted]
    winner: Fitted
    table: Sequence[Standing] = field(default_factory=list)


def channel_races(
    data: Dataset,
    method: Method,
    output: OutputName,
    context: Context,
    may_shift: bool,
    races: slice = np.s_[:],
) -> list[Contest]:
    """Hidden layers run only for `model=auto`."""
    groups, rules = served_folds(data)[races], []
    for folds in groups:
        race_data = channel_race_data(data, folds, may_shift)
        seed = seeds.torch_seed(method.seed, data.fold_name("race", folds[0]))
        fitter = RecipeFitter(
            race_data, without_constants(race_data.split.train.x, output), seed, method.trainer.max_epochs
        )
        rules.append(ChannelRace(fitter, output))
    seconds = sum(0.5 + 1e-4 * each.fitter.race_data.split.train.x.size for each in rules)

    def race() -> list[Race[Fitted]]:
        run, found = methodcaller("run", isinstance(method.model, AutoModel)), []
        with (
            in_workers(run, rules, portable_seconds=seconds) as outcomes,
            progress_bar("Racing channels" if context.progress else None, len(rules), "race") as bar,
        ):
            for each in outcomes:
                found.append(each)
                bar.update()
        return found

    done = remembered(context.checkpoints, race, "races", data.digest, method, output, may_shift, races)
    return [
        Contest(folds, own, each, each.winner, each.table(race_name("channel", folds, len(data.folds))))
        for folds, own, each in zip(groups, rules, done, strict=True)
    ]


def lstm_learner(
    name: str, fit: Fitted, seen: Split, method: Method, start: LearnedChannel | None = None
) -> "ChannelLearner":
    """With the view and the output of `fit`. More data need fewer passes over them, and so does a `start`."""
    import_ahead("mlpws.training.channel")
    from mlpws.training.channel import ChannelLearner

    model, trainer = method.model, method.trainer
    assert isinstance(model, AutoModel)
    network = LstmModel(hidden_size=model.hidden_size, num_layers=model.num_layers)
    share = min(max(_STEPS_FOR_ALL_EPOCHS / seen.train.s[..., 0].size, _LEAST_SHARE), 1)
    trainer = trainer.with_epochs_at_most(
        math.ceil(share * trainer.max_epochs * (_WARM_SHARE if start else 1))
    )
    architecture = architecture_for(network, fit.recipe.outputs, seen.train)
    learner = ChannelLearner(name, architecture, seen, trainer, seeds.torch_seed(method.seed, name), start)
    learner.may_diverge = True
    return learner


def challenge_by_lstm(contests: Sequence[Contest], data: Dataset, method: Method, context: Context) -> None:
    """A leader that has found something by its hidden layers proposes it. It trains while it may still catch up."""
    learners = {}
    for index, contest in enumerate(contests):
        leader = contest.race.winner
        if (
            leader.recipe.layers != "none"
            and contest.rules.has_found(leader)
            and _is_clearly_bent(contest.race)
        ):
            seen = contest.rules.fitter.seen(leader.recipe, leader.view)
            name = data.fold_name("race_lstm", contest.folds[0])
            try:
                learners[index] = learner = lstm_learner(name, leader, seen, method)
            except MlpwsError:  # too few samples for its linear start
                continue
            trials = seen.validation
            learner.rival_loss = -float(step_scores(leader.inner, trials).mean())
    train(list(learners.values()), context)
    for index, learner in learners.items():
        rules, race = contests[index].rules, contests[index].race
        recipe = replace(race.winner.recipe, layers="lstm")
        fit = replace(race.winner, recipe=recipe, architecture=learner.architecture, inner=learner.channel)
        select(
            [Entrant.of(recipe.name, recipe.size(1), partial(replace, fit))],
            rules.score,
            margin=rules.margin,
            race=race,
        )


def _is_clearly_bent(race: Race[Fitted]) -> bool:
    """Whether the leader beats every linear model beyond chance."""
    linear = (
        each for each in race.ranked if each.fit.recipe.layers == "none" and not each.fit.recipe.is_bent
    )
    gaps = (shortfall(each.scores, race.leader.scores) for each in linear)
    return all(gap > POLICY.sigmas * stderr for gap, stderr in gaps)
