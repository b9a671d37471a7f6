"""Models of the response alone. Under the right law of the input, the marginal should predict about as well."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from mlpws.arrays import spread_indices
from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.view import View, viewed
from mlpws.models.solvers.cascade import Cascade
from mlpws.models.solvers.terms import Basis
from mlpws.planning.dataset import Dataset
from mlpws.policy import POLICY
from mlpws.selection.race_data import served_folds, unseen_split
from mlpws.selection.recipe_fitting import architecture_for
from mlpws.settings.models import GlmModel, OutputName, Windowed
from mlpws.trials import Trials
from mlpws.workers import in_workers

_LAGS = 24


def response_models(data: Dataset, like: Sequence[TrainedChannel]) -> list[TrainedChannel]:
    """For each fold. Those of a race share one, with the first one's view and output. It reads any covariates."""
    problems, races = [], served_folds(data)
    kinds = [(each.architecture.outputs, str(each.view.constants)) for each in like]
    if any(kinds[fold] != kinds[folds[0]] for folds in races for fold in folds):
        races = [[fold] for fold in range(len(like))]  # since their likelihoods would not compare
    for folds in races:
        split, each = unseen_split(data, folds), like[folds[0]]
        view, shape = each.view.of_response, each.architecture
        train = Trials.joined([split.train, split.validation])
        train = train[spread_indices(len(train), 2 + POLICY.race_values // train.x[0].size)]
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
        return [
            replace(like[fold], architecture=shape, channel=channel, others=())
            for folds, (shape, channel) in zip(races, found, strict=True)
            for fold in folds
        ]


def _solved(problem: tuple[Cascade, View]) -> tuple[Architecture, Learned]:
    *_, solved = islice(problem[0].slices(), 2)
    return solved.shortest, viewed(solved.channel(solved.shortest), problem[1])
