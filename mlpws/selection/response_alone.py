"""Models of the response alone. Under the right law of the input, the marginal should predict about as well."""

from collections.abc import Sequence
from dataclasses import replace

from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.view import View, viewed
from mlpws.models.solvers.cascade import Cascade
from mlpws.models.solvers.terms import Basis
from mlpws.planning.dataset import Dataset
from mlpws.policy import POLICY
from mlpws.selection.recipe_fitting import architecture_for
from mlpws.settings.models import GlmModel, OutputName, Windowed
from mlpws.workers import in_workers

_LAGS = 24


def response_models(data: Dataset, like: Sequence[TrainedChannel]) -> list[TrainedChannel]:
    """One for each fold, with its channel's view of the response and its output. It reads any covariates."""
    problems = []
    for split, each in zip(data.folds, like, strict=True):
        view, train, shape = each.view.of_response, split.train, each.architecture
        train = train[: 2 + POLICY.race_values // train.x[0].size]
        train = view.of(replace(train, s=train.covariates, z=None))
        # A cascade is fitted column by column, so it has no joint outputs.
        is_joint = "flow" in shape.outputs or ("mixture" in shape.outputs and shape.response_size > 1)
        normal: tuple[OutputName, ...] = ("gaussian",)
        outputs = normal * shape.response_size if is_joint else shape.outputs
        lags = max(min(_LAGS, train.steps // 16, train.x.shape[1] - 1), 1)
        traces = shape.model.traces if isinstance(shape.model, Windowed) else 0
        model = GlmModel(stimulus_lags=lags if train.s.size else 1, history_lags=lags, traces=traces)
        sums = shape.sums or min(shape.response_size, 3) * (shape.response_size > 1)
        architecture = architecture_for(model, outputs, train, sums=sums, history_pieces=shape.history_pieces)
        basis = Basis.of(model.stimulus_lags, traces, POLICY.columns // max(train.s.shape[2], 1))
        problems.append((Cascade(architecture, basis, train, train.x[..., :0]), view))
    with in_workers(
        _solved, problems, portable_seconds=sum(1e-5 * each.trials.x.size for each, _ in problems)
    ) as found:
        parts = zip(found, like, strict=True)
        return [
            replace(each, architecture=shape, channel=channel, others=()) for (shape, channel), each in parts
        ]


def _solved(problem: tuple[Cascade, View]) -> tuple[Architecture, Learned]:
    solved = next(problem[0].slices())
    return solved.shortest, viewed(solved.channel(solved.shortest), problem[1])
