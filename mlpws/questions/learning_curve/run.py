"""The estimate against the amount of training data. Every size is scored on the same test trials."""

from dataclasses import replace

import numpy as np

from mlpws.core.dose_cells import FEWEST_CELLS
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.estimate import Estimate
from mlpws.problems.doses.plan import DoseDataset, ranks_within_doses
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.channels import learn_channels
from mlpws.questions.differences import difference
from mlpws.questions.estimate import estimated
from mlpws.questions.learning_curve.result import LearningCurve
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.settings.models import GivenModel
from mlpws.settings.run import JobSettings, Method
from mlpws.settings.tasks import LearningCurveTask

_FEWEST_GROUPS = 3  # to train on, and again to validate on


def run(
    data: Dataset | DoseDataset, settings: JobSettings, task: LearningCurveTask, context: Context
) -> LearningCurve:
    # Other shifts would score other windows.
    data = data.with_folds(data.folds) if isinstance(data, Dataset) else data
    smaller = {_size(each): each for each in (_thinned(data, share, settings.seed) for share in task.shares)}
    smaller = {size: smaller[size] for size in sorted(smaller) if size < _size(data)}
    if not smaller:
        raise MlpwsError(
            f"These data are too few to learn from less; record more, or lower {Option('task.shares')}."
        )
    whole, estimates = estimated(data, settings, context), {}
    with progress_bar("Less data" if context.progress else None, len(smaller), "size") as bar:
        for size, thinned in smaller.items():
            estimates[size] = _trained_on(
                thinned, data, settings, context.quiet().unobserved().apart(f"size{size}")
            )
            bar.update()
    as_rate, half = (
        whole.has_lasting_rate,
        min(estimates, key=lambda size: abs(np.log(2 * size / _size(data)))),
    )
    gain, doublings = None, np.log2(_size(data) / half)
    if is_quotable(whole) and is_quotable(estimates[half]):
        gain = difference(whole, estimates[half], True, as_rate)
    return LearningCurve(
        estimates=estimates | {_size(data): whole},
        size_unit="cells" if isinstance(data, DoseDataset) else "steps",
        is_rate=as_rate,
        gain_bits=float(gain.bits / doublings) if gain else None,
        gain_bits_stderr=float(gain.stderr / doublings) if gain else None,
        val_loss=whole.val_loss,
    )


def _trained_on(
    thinned: Dataset | DoseDataset, data: Dataset | DoseDataset, method: Method, context: Context
) -> Estimate:
    """Only the channel has less data. A law that had less would be worse, and so raise the estimate."""
    if isinstance(thinned, DoseDataset):
        return estimated(thinned, method, context, with_curve=False)
    learned = learn_channels(thinned, method, context, scoring=False)
    return estimated(data, method.changed(model=GivenModel(channels=tuple(learned.trained))), context)


def _thinned(data: Dataset | DoseDataset, share: float, seed: int) -> Dataset | DoseDataset:
    """Each share holds the smaller ones, and is drawn from the whole recording."""
    rng = seeds.generator(seed, "learning curve")
    if isinstance(data, DoseDataset):
        wanted = np.maximum(share * data.cells.counts, FEWEST_CELLS)[data.cells.dose]
        return replace(data, may_train=ranks_within_doses(data.cells.dose, rng) < wanted)
    turns = rng.random(1 + max(part.groups.max() for split in data.folds for part in split.parts))

    def fewer(trials: Trials) -> Trials:
        """One order serves all folds, since a race needs the trials that several of them have."""
        own = np.sort(turns[np.unique(trials.groups)])
        last = own[min(max(round(share * len(own)), _FEWEST_GROUPS), len(own)) - 1]
        return trials[turns[trials.groups] <= last]

    return data.with_folds(
        [replace(split, train=fewer(split.train), validation=fewer(split.validation)) for split in data.folds]
    )


def _size(data: Dataset | DoseDataset) -> int:
    """What a fold's model learns from, on average."""
    if isinstance(data, DoseDataset):
        return round(np.mean([len(data.unseen_by([fold])) for fold in data.folds]))
    return round(np.mean([split.train.steps + split.validation.steps for split in data.folds]))
