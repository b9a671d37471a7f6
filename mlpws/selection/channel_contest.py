"""Choosing each fold's channel by the likelihood of its validation trials, from simple models to general ones."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mlpws.arrays import Floats
from mlpws.context import Context
from mlpws.diagnostics.noise import is_normal
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.outputs.kinds import FEW_LEVELS, output_choices
from mlpws.models.solvers.features import relevant_features
from mlpws.models.solvers.glm import GlmSolver
from mlpws.planning.whitening import is_lopsided
from mlpws.selection.entries import Choice, Entrant, Entries
from mlpws.settings.models import (
    AutoModel,
    GlmModel,
    LstmModel,
    MlpModel,
    NetworkSettings,
)
from mlpws.training.channel import ChannelLearner
from mlpws.training.fitting import Pending, train

_SAMPLES_A_WEIGHT, _MOST_FEED_FORWARD_COLUMNS, _MOST_HESSIAN_VALUES = 10, 12, 500_000
# A network for each column is tried where less than this share of the features bears on a column.
_SPARSE, _UNITS_A_COLUMN, _FEW_FEATURES = 0.7, 6, 8
_MOST_PIECES, _MOST_BENT_FEATURES = 8, 4
_STEPS_FOR_ALL_EPOCHS, _LEAST_SHARE = 100_000, 0.4
# Of training data. With fewer, a recurrent network learns less than the feed-forward one, and mixtures pay.
_STEPS_FOR_LSTM, _SCARCE = 10_000, 4000


def choose_channels(
    folds: Sequence[Entries], model: NetworkSettings | AutoModel, context: Context, may_mix: bool
) -> Pending[list[Choice]]:
    """A named model has only its output chosen, and that only where the responses are not plainly continuous."""
    contests = [_Contest(entries, model) for entries in folds]

    def run(stage: Callable[[_Contest], Iterable[Entrant]]) -> None:
        train([learner for contest in contests for learner in stage(contest)], context)

    run(_Contest.linear_models)
    run(_Contest.larger_linear_models)
    run(_Contest.other_outputs)
    if not isinstance(model, AutoModel):
        named = [learner for contest in contests for learner in contest.named_model()]
        return Pending(named, lambda: [each.alone(each.learners[-1]) for each in folds])
    run(_Contest.feed_forward)
    steps = sum(len(each.split.train) * each.split.train.s.shape[1] for each in folds)
    # More data need fewer passes over them.
    share = min(max(_STEPS_FOR_ALL_EPOCHS / steps, _LEAST_SHARE), 1)
    recurrent = [learner for contest in contests for learner in contest.recurrent(share)]
    return Pending(recurrent, lambda: [contest.choice(may_mix) for contest in contests])


class _Contest:
    def __init__(self, entries: Entries, model: NetworkSettings | AutoModel) -> None:
        self._entries, self._model, self._split = entries, model, entries.split
        self._outputs = output_choices(model.output, entries.kinds)
        if not isinstance(model, AutoModel) and set(self._outputs[0]) == {"gaussian"}:
            del self._outputs[1:]
        # Few data hide what a test for normal noise looks for, and make every model cheap to try.
        self._is_scarce = self._split.train.steps < _SCARCE
        self._sizes: list[tuple[int, int, int]] = []  # the lags, history and traces of the first models
        self._linear: list[Entrant] = []
        self._able: list[Entrant] = []  # whose output suits the responses

    def linear_models(self) -> list[Entrant]:
        """With as many lags as were measured; with more; and with traces, for a long and smooth memory."""
        if not isinstance(self._model, AutoModel) and len(self._outputs) == 1:
            return []
        train, timing = self._split.train, self._split.timing
        inputs = max(train.s.shape[2], 1)
        lags = max(min(timing.lags or 4, train.steps // (4 * inputs), 1000 // inputs, train.s.shape[1]), 1)
        reach = train.warmup if train.warmup else train.length // 2
        traces = int(max(min(max(timing.memory, 32), reach), 2)).bit_length() - 2
        self._sizes = sizes = [(lags, min(2, train.s.shape[1]), 0), (max(lags, 20), 20, 0)]
        sizes += [(max(lags, 6), 6, traces)] if traces and isinstance(self._model, AutoModel) else []
        return [self._enter_linear(*size) for size in sizes if size is sizes[0] or self._is_affordable(*size)]

    def larger_linear_models(self) -> list[Entrant]:
        """With still more lags, if more have helped; and with a bent stimulus, if its own scale is in doubt."""
        if not isinstance(self._model, AutoModel):
            return []
        sizes = [(*each, _pieces(self._split.train.s)) for each in self._sizes[::2]]
        sizes = [each for each in sizes if each[-1] > 1]
        if self._entries.best(self._linear) is not self._linear[0]:
            sizes.append((max(self._split.timing.lags, 64), 64, 0, 1))
        return [self._enter_linear(*size) for size in sizes if self._is_affordable(*size)]

    def other_outputs(self) -> list[Entrant]:
        if not self._linear:
            return []
        base, entered = self._entries.best(self._linear), []
        self._able = [each for each in self._linear if each.architecture.outputs in self._outputs]
        is_gaussian = bool(self._able) and base.architecture.model.output == "gaussian"
        if is_gaussian and (
            len(self._entries.kinds) > _MOST_FEED_FORWARD_COLUMNS
            or (self._has_normal_noise(base) and not self._is_scarce)
        ):
            return []
        for outputs in self._outputs[bool(self._able) :]:
            architecture = self._entries.architecture(
                base.architecture.model, outputs, base.architecture.pieces
            )
            name = f"{base.name.removesuffix(self._entries.suffix)}_{'_'.join(dict.fromkeys(outputs))}"
            entered.append(self._entries.enter(name, architecture, self._solved(base)))
        self._able += entered
        return entered

    def named_model(self) -> list[Entrant]:
        assert not isinstance(self._model, AutoModel)
        outputs = self._entries.best(self._able).architecture.outputs if self._able else self._outputs[0]
        architecture = self._entries.architecture(self._model, outputs)
        # An impossible rank is the user's to hear of.
        model = architecture.model.model_copy(update={"rank": self._model.rank})
        return [self._entries.enter("model", architecture.model_copy(update={"model": model}))]

    def feed_forward(self) -> list[Entrant]:
        base, best = self._entries.best(self._linear), self._entries.best(self._able)
        if len(self._entries.kinds) > _MOST_FEED_FORWARD_COLUMNS or best.architecture.model.output == "flow":
            return []
        reach = base.architecture.model.model_dump(include={"stimulus_lags", "history_lags", "traces"})
        # Both start from the linear model, and so have to read the stimulus in the same pieces.
        pieces, linear = base.architecture.pieces, self._solved(base)
        dense = best.architecture.with_network(MlpModel(**reach)).model_copy(update={"pieces": pieces})
        entered = [self._entries.enter("model_mlp", dense, linear)]
        if linear and (self._is_scarce or dense.response_size > 1 or dense.stimulus_size > _FEW_FEATURES):
            relevant = relevant_features(linear, self._split)
            if (driven := int(relevant.diagonal().sum())) and relevant.mean() < _SPARSE:
                model = MlpModel(**reach, hidden_size=max(_UNITS_A_COLUMN, 16 // driven) * driven)
                # Where the network finds what sets the spread, the usual output needs no heavy tails.
                sparse = self._entries.architecture(model, self._outputs[0], pieces)
                entered.insert(0, self._entries.enter("model_sparse", sparse, linear, relevant))
        self._able += entered
        return entered

    def recurrent(self, share: float) -> list[Entrant]:
        entries, model = self._entries, self._model
        assert isinstance(model, AutoModel)
        best = entries.best(self._able)
        is_explained = self._split.train.steps < _STEPS_FOR_LSTM or self._has_normal_noise(best)
        if is_explained and isinstance(self._able[-1].architecture.model, MlpModel):
            return []
        trainer = entries.method.trainer
        entries.method = entries.method.changed(
            trainer=trainer.with_epochs_at_most(math.ceil(share * trainer.max_epochs))
        )
        network = LstmModel(hidden_size=model.hidden_size, num_layers=model.num_layers)
        self._able.append(learner := entries.enter("model_lstm", best.architecture.with_network(network)))
        assert isinstance(learner, ChannelLearner)
        learner.rival_loss = entries.resolution(best) - float(entries.scores(best).mean())
        return [learner]

    def choice(self, may_mix: bool) -> Choice:
        if may_mix and self._is_scarce:
            return self._entries.mixture(self._able)
        return self._entries.alone(self._entries.best(self._able))

    def _enter_linear(self, lags: int, history: int, traces: int, pieces: int = 1) -> Entrant:
        columns, rank = len(self._entries.kinds), self._model.rank
        rank = min(columns - 1, 2) if rank is None else rank
        model = GlmModel(stimulus_lags=lags, history_lags=history, traces=traces, rank=rank)
        architecture = self._entries.architecture(model, self._outputs[0], pieces)
        if architecture.model.output != "flow":
            architecture = architecture.linear_model()
        name = "model_glm_traces" if traces else f"model_glm{history}"
        self._linear.append(self._entries.enter(name + "_bent" * (pieces > 1), architecture))
        return self._linear[-1]

    def _is_affordable(self, lags: int, history: int, traces: int, pieces: int = 1) -> bool:
        train = self._split.train
        weights = (lags + traces) * train.s.shape[2] * pieces + (history + traces) * (train.x.shape[2] + 1)
        # Counts need a Hessian for every cell.
        hessians = train.x.shape[2] if self._outputs[0][0] in ("bernoulli", "poisson") else 1
        has_data = history < train.s.shape[1] and _SAMPLES_A_WEIGHT * weights <= train.steps
        return has_data and hessians * weights**2 <= _MOST_HESSIAN_VALUES

    def _has_normal_noise(self, base: Entrant) -> bool:
        form, train = base.channel.linear_form(self._split.train.s.shape[2]), self._split.train
        return form is not None and is_normal(form.noise(train.s, train.x)[:, train.warmup :])

    @staticmethod
    def _solved(base: Entrant) -> LearnedChannel | None:
        return base.channel if isinstance(base, GlmSolver) else None


def _pieces(s: Floats) -> int:
    """More than one for a stimulus of a few levels, or one that spans decades, as doses and light do."""
    if s.shape[2] > _MOST_BENT_FEATURES:
        return 1
    levels = max(len(np.unique(each)) for each in s.T)
    return min(levels - 1, _MOST_PIECES) if 1 < levels <= FEW_LEVELS or is_lopsided(s).any() else 1
