"""A model that the user named: how it is fitted, and whether a cheap rival would clearly do better."""

from typing import TYPE_CHECKING, TypeAlias

from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.core.trials import Split
from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.architecture import Architecture
from mlpws.models.solvers.channels.feed_forward import FeedForwardSolver
from mlpws.models.solvers.channels.glm import GlmSolver, is_small_enough
from mlpws.models.solvers.channels.solver import Solver
from mlpws.models.solvers.comparison import shortfall
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.bounds import validation_bounds
from mlpws.problems.series.fitting.channel_races import ChannelChoice
from mlpws.runtime import seeds
from mlpws.runtime.workers import import_ahead
from mlpws.settings.models import GlmModel, MlpModel
from mlpws.settings.run import Method

if TYPE_CHECKING:
    from mlpws.training.channel import ChannelLearner

Fitter: TypeAlias = "ChannelLearner | Solver"


def fitter(name: str, architecture: Architecture, split: Split, method: Method) -> Fitter:
    """Set up the quickest way to fit a channel: the cascade's solver, L-BFGS from its fit, or else a Trainer."""
    model, seed = architecture.model, seeds.torch_seed(method.seed, name)
    problem = name, architecture, (split.train, split.validation), seed
    is_small_glm = isinstance(model, GlmModel) and is_small_enough(architecture)
    if is_small_glm and not architecture.has_joint_output:
        return GlmSolver(*problem)
    if isinstance(model, MlpModel) or (is_small_glm and model.output != "flow"):
        return FeedForwardSolver(*problem, method.trainer.max_epochs, split.timing.strongest)
    import_ahead("mlpws.training.channel")
    from mlpws.training.channel import ChannelLearner

    return ChannelLearner(name, architecture, split, method.trainer, seed)


def better_model(data: Dataset, choice: ChannelChoice, named: TrainedChannel, seed: int) -> list[Finding]:
    """Warn if the winner of a race would clearly find more than the model that the user named.

    Likelihood screens, and the bound decides. The named model has had more data, so a win over it is a clear one.
    """
    judge, rival, split = choice.scope.judge, choice.winner, choice.scope.fitter.race_data.split
    # Likelihoods of different columns do not compare, as where one is constant in part of the data.
    if len(named.architecture.outputs) == len(rival.recipe.outputs):
        gain, stderr = shortfall(
            judge.log_probs(named.channel, named.architecture.outputs, split.validation), judge.score(rival)
        )
        if not gain > max(POLICY.sigmas * stderr, POLICY.material * judge.rough_information(rival).nats):
            return []
    own, other = (validation_bounds(data, split, each, seed) for each in (named.channel, rival.channel))
    gain, stderr = shortfall(own, other)
    if not gain > max(POLICY.sigmas * stderr, 2 * POLICY.material * other.mean()):
        return []
    bits, rival_bits = (float(each.mean()) * BITS_PER_NAT / (data.dt or 1.0) for each in (own, other))
    cause = (
        f"On validation data this model finds {data.shown_unit.rate_text(bits)}, and a quick rival "
        f"{data.shown_unit.rate_text(rival_bits)}, so the result is too low"
    )
    return [
        Finding(
            "better_model", cause, f"use {Option('model', 'auto')}", {"bits": bits, "rival_bits": rival_bits}
        )
    ]
