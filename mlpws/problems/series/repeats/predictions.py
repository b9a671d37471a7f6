"""What each fold's channel predicts for the repeats, column by column, in a form that can be improved on."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import scipy.special
import torch

from mlpws.core.arrays import Floats, Integers, spread_of
from mlpws.core.trials import Trials
from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.architecture import Architecture
from mlpws.models.outputs.basic import Bernoulli, Gaussian, Output
from mlpws.models.outputs.flexible import Student
from mlpws.models.outputs.kinds import FEW_LEVELS
from mlpws.problems.series.repeats.gathering import Repeats
from mlpws.runtime.torch_state import seeded_torch
from mlpws.settings.models import GlmModel, OutputName

_MOST_WARMUP = 32  # steps that are kept before the scored ones, which is as far back as any clue reads
_LIGHT_TAILS = 2.5  # the parameter of a Student's t with 60 degrees of freedom, which is all but normal
_SUREST = 12.0  # log odds; a channel that is surer than this could not be corrected in a few steps


@dataclass(frozen=True)
class Prediction:
    """One column of the response in some windows, and what a channel expects of it.

    Arrays are `[window, repeat, time, ...]`, with a warm-up. A response of a few levels is a ladder of questions: is it
    above the lowest level? If so, is it above the next? These can give the levels any chances, whatever the channel's
    own output allows. Its `values` are then the levels' ranks, and `raw` holds the log odds of passing each.
    """

    column: int
    windows: Integers  # which of all the folds' windows these are
    values: Floats
    expected: Floats
    output: Output
    raw: Floats  # the output's parameters
    is_ladder: bool = False

    @property
    def are_counts(self) -> bool:
        """Whether the output's first parameter is a logarithm, so that ratios correct it, and not differences."""
        return not self.output.continuous

    @property
    def residuals(self) -> Floats:
        return self.values - self.expected


def kept_warmup(repeats: Repeats) -> int:
    """Return the steps of warm-up that predictions have."""
    return min(repeats.warmup, _MOST_WARMUP)


class Predictor:
    """Runs each fold's channel on its windows, and hands out the predictions."""

    def __init__(self, repeats: Repeats, channels: Sequence[TrainedChannel]) -> None:
        ends = np.cumsum([len(part) // repeats.count for part in repeats.folds])
        self._folds = [
            _Fold(part, channel, repeats, np.arange(end - len(part) // repeats.count, end))
            for part, channel, end in zip(repeats.folds, channels, ends, strict=True)
            if len(part)
        ]
        x = repeats.x
        # A column that some channel leaves out is all but constant.
        columns = sorted(set.intersection(*(set(fold.columns) for fold in self._folds)))
        levels = {column: np.unique(x[..., column]) for column in columns}
        self._levels = {column: each for column, each in levels.items() if len(each) > 1}
        self._lowest = x.min(axis=(0, 1, 2))
        self._log_chances = [fold.log_chances(self._level_table()) for fold in self._folds]

    @property
    def columns(self) -> list[int]:
        """The columns of the response that vary."""
        return list(self._levels)

    def of(self, column: int) -> list[Prediction]:
        """Return the predictions of one column, which together cover all windows.

        Ladders of all folds are joined. Other outputs may differ from fold to fold, in their form and their units.
        """
        levels = self._levels[column]
        if len(levels) > FEW_LEVELS:
            return [fold.prediction(column) for fold in self._folds]
        pairs = list(zip(self._folds, self._log_chances, strict=True))
        log_chances = np.concatenate(
            [each[fold.columns.index(column), : len(levels)] for fold, each in pairs], axis=1
        )
        # From the top down, in torch, whose logaddexp is ten times as quick as NumPy's.
        from_top = accumulate(torch.from_numpy(log_chances[1:]).flip(0), torch.logaddexp)
        above = np.stack([each.numpy() for each in from_top][::-1])
        log_odds = (above - log_chances[:-1]).clip(-_SUREST, _SUREST)
        expected = scipy.special.expit(log_odds).cumprod(axis=0).sum(axis=0)
        x = np.concatenate([fold.x[..., column] for fold in self._folds])
        ranks = np.searchsorted(levels, x).astype(np.float32)
        raw = np.moveaxis(log_odds, 0, -1)
        return [Prediction(column, np.arange(len(x)), ranks, expected, Bernoulli(1), raw, is_ladder=True)]

    def _level_table(self) -> Floats:
        """Return the levels of all ladders as `[level, column]`. Other places hold the column's lowest value."""
        ladders = {column: each for column, each in self._levels.items() if len(each) <= FEW_LEVELS}
        table = np.tile(self._lowest, (max(map(len, ladders.values()), default=0), 1))
        for column, levels in ladders.items():
            table[: len(levels), column] = levels
        return table


class _Fold:
    """The windows of one fold, and the parameters that its channel gives each of their steps."""

    def __init__(self, trials: Trials, trained: TrainedChannel, repeats: Repeats, windows: Integers) -> None:
        if not repeats.are_scored:  # they have no clock
            trained = trained.without_clock()
        self._view, self._architecture = trained.view, trained.architecture
        self._channel = channel = trained.channel.members[0]
        self._windows = windows
        self.columns: list[int] = np.arange(trials.x.shape[2])[self._view.kept].tolist()

        def shaped(values: Floats) -> Floats:
            kept = values[:, trials.warmup - kept_warmup(repeats) :]
            return kept.reshape(-1, repeats.count, *kept.shape[1:])

        seen = self._view.of(trials.for_channel)
        self.x, self._image = shaped(trials.x), shaped(seen.x)
        self._values = channel.target_scaling(self._image).numpy()
        self._output, self._raw = channel.output, shaped(channel.raw_parameters(seen.s, seen.x))
        self._names: tuple[OutputName, ...] = self._architecture.outputs
        is_joint = self._architecture.has_joint_output or "joint_student" in self._names
        if is_joint or self._architecture.model.rank:
            # Only the locations are kept. What the columns share comes back as a clue.
            size = len(self.columns)
            locations = self._raw[..., :size]
            log_scales = np.log(spread_of(self._values - locations, (0, 1, 2)))
            self._output = Gaussian(size)
            self._names = tuple("gaussian" for _ in self.columns)
            self._raw = np.concatenate([locations, np.broadcast_to(log_scales, locations.shape)], axis=-1)

    @torch.no_grad()
    def log_chances(self, levels: Floats) -> Floats:
        """Return ln of the chance of each `[level, column]`, up to a constant, as `[column, level, window, ...]`."""
        if not len(levels):
            return levels
        targets = self._channel.target_scaling(self._view.response(levels[None])[0][0])
        raw = torch.from_numpy(self._raw).flatten(0, 2)
        found = [self._output.log_probs(raw, each.repeat(len(raw), 1)).T for each in targets]
        by_column = torch.stack(found, dim=1).contiguous().nan_to_num_(nan=-1e30).numpy()
        return by_column.reshape(len(self.columns), len(levels), *self._values.shape[:3])

    def prediction(self, column: int) -> Prediction:
        """Return one column's prediction, with an output of its own."""
        own = self.columns.index(column)
        values, name = self._values[..., own], self._names[own]
        raw = self._raw if len(self.columns) == 1 else self._raw[..., self._output.owners == own]
        if name in ("gaussian", "categorical"):
            # Noise that looks normal beside the channel's own errors may well have heavy tails without them.
            output: Output = Student(1)
            raw = np.concatenate([raw[..., :2], np.full_like(raw[..., :1], _LIGHT_TAILS)], axis=-1)
        else:
            output = self._output if len(self.columns) == 1 else self._output_of_one(own)
        expected = raw[..., 0] if output.continuous else np.exp(raw[..., 0].clip(max=_SUREST))
        return Prediction(column, self._windows, values, expected, output, raw)

    def _output_of_one(self, own: int) -> Output:
        alone = Architecture(model=GlmModel(output=self._names[own]), stimulus_size=0, response_size=1)
        with seeded_torch(0):  # building draws weights, which must not move the caller's generator
            output = alone.build().output
        scaling = self._channel.target_scaling
        shift, scale = scaling.shift.numpy()[[own]], scaling.scale.numpy()[[own]]
        output.calibrate(self._image[..., own].reshape(-1, 1), shift, scale)
        return output


def as_student(prediction: Prediction) -> Prediction:
    """Return the prediction with only its location kept, and one Student's t for the noise."""
    log_scale = np.log(spread_of(prediction.residuals.ravel()))
    parts = np.broadcast_arrays(prediction.expected, log_scale, _LIGHT_TAILS)
    raw = np.stack(parts, axis=-1, dtype=np.float32)
    return Prediction(
        prediction.column, prediction.windows, prediction.values, prediction.expected, Student(1), raw
    )
