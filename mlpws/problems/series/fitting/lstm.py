"""The LSTM as the last candidate of a channel race. It is the only one that needs a Trainer."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from mlpws.core.errors import MlpwsError
from mlpws.core.parts import Part, timed
from mlpws.core.policy import POLICY
from mlpws.core.trials import Split
from mlpws.io.context import Context
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.channels.scored import step_scores
from mlpws.models.solvers.comparison import shortfall
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.channel_races import ChannelChoice
from mlpws.runtime import seeds
from mlpws.runtime.workers import import_ahead
from mlpws.search.channels.recipe_fitting import FittedRecipe, architecture_for
from mlpws.search.race import Candidate, select
from mlpws.settings.models import AutoModel, LstmModel
from mlpws.settings.run import Method
from mlpws.training.fitting import train

if TYPE_CHECKING:
    from mlpws.training.channel import ChannelLearner

LSTM = Part("channel.lstm", "A nonlinear memory, as in a neuron that adapts")

# More data need fewer passes over them: all the epochs go to so many steps, and never less than this share to more.
_STEPS_FOR_ALL_EPOCHS, _LEAST_SHARE = 20_000, 0.4
_WARM_SHARE = 0.35  # of the epochs, for a network that starts from the race's
# Nats that hidden layers must have found in the training data, for an LSTM to learn that anew. On two recordings with
# under 100, it lost 40 and 60% of the information. Wherever it came close or won, they had found over 400.
_ENOUGH_TO_LEARN = 200


def enter_lstms(choices: Sequence[ChannelChoice], data: Dataset, method: Method, context: Context) -> None:
    """Add an LSTM to each race whose leader has found something by its hidden layers.

    It trains for as long as it may still catch up with that leader.
    """
    entered = []
    for choice in choices:
        if not (LSTM.is_on and _have_layers_paid(choice)):
            continue
        leader = choice.race.winner
        seen = choice.scope.fitter.seen(leader.recipe, leader.view)
        try:
            learner = lstm_learner(data.fold_name("race_lstm", choice.folds[0]), leader, seen, method)
        except MlpwsError:  # too few samples for its linear start
            continue
        learner.rival_loss = -float(step_scores(leader.inner, seen.validation).mean())
        entered.append((choice, learner))
    with timed([LSTM]):
        train([learner for _, learner in entered], context)
    for choice, learner in entered:
        leader, judge = choice.race.winner, choice.scope.judge
        recipe = replace(leader.recipe, layers="lstm")
        fit = replace(leader, recipe=recipe, architecture=learner.architecture, inner=learner.channel)
        candidate = Candidate.of(recipe.name, recipe.size(choice.scope.features), partial(replace, fit), LSTM)
        select([candidate], judge.score, margin=judge.margin, race=choice.race)


def lstm_learner(
    name: str, like: FittedRecipe, seen: Split, method: Method, start: LearnedChannel | None = None
) -> "ChannelLearner":
    """Set up the training of an LSTM with the view and the output of another fit."""
    import_ahead("mlpws.training.channel")
    from mlpws.training.channel import ChannelLearner

    model, trainer = method.model, method.trainer
    assert isinstance(model, AutoModel)
    network = LstmModel(hidden_size=model.hidden_size, num_layers=model.num_layers)
    share = min(max(_STEPS_FOR_ALL_EPOCHS / seen.train.s[..., 0].size, _LEAST_SHARE), 1)
    trainer = trainer.with_epochs_at_most(
        math.ceil(share * trainer.max_epochs * (_WARM_SHARE if start else 1))
    )
    architecture = architecture_for(network, like.recipe.outputs, seen.train)
    learner = ChannelLearner(name, architecture, seen, trainer, seeds.torch_seed(method.seed, name), start)
    learner.may_diverge = True
    return learner


def _have_layers_paid(choice: ChannelChoice) -> bool:
    """Whether the leader's hidden layers have added enough for an LSTM to have a chance.

    That is more than chance would, a material share of the information, and enough nats to learn from. Where they
    added 2 to 3%, an LSTM took a quarter of the run, and added under 1% on real recordings and 3% on a simulated one.
    Where they added more, it added up to 20%.
    """
    leader, judge = choice.race.leader, choice.scope.judge
    if leader.fit.recipe.layers == "none" or not judge.has_found_information(leader.fit):
        return False
    without_layers = next(each for each in choice.race.ranked if each.fit.recipe.layers == "none")
    gain, stderr = shortfall(without_layers.scores, leader.scores)
    material = POLICY.material * judge.rough_information(leader.fit).nats
    return gain > max(material, POLICY.sigmas * stderr, _ENOUGH_TO_LEARN / choice.scope.train.steps)
