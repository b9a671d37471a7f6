"""The learned Q(x|s) of each fold: trained, chosen from several, or loaded."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mlpws import seeds
from mlpws.analysis.model_checks import with_model_checks
from mlpws.channels.architecture import Architecture, output_for
from mlpws.channels.learned import LearnedChannel
from mlpws.channels.storage import TrainedChannel, fingerprints, load_channel
from mlpws.data.dataset import Dataset, Split
from mlpws.errors import MlpwsError
from mlpws.estimators.job import Job
from mlpws.result import Result
from mlpws.settings.models import AutoModel, GlmModel, LstmModel, NetworkSettings, SavedModel
from mlpws.training.channel import ChannelLearner
from mlpws.training.fitting import device_for


class LearnedConditional:
    def __init__(self, job: Job, scoring: bool = True) -> None:
        """Unless it is `scoring` the test trials, a saved model may have seen them."""
        self._job, self._warnings = job, list[str]()
        model, folds = job.method.model, job.data.folds
        self._candidates: list[list[ChannelLearner]] = []
        self._saved = list(job.given_channels) * (len(folds) if len(job.given_channels) == 1 else 1)
        if isinstance(model, SavedModel):
            self._saved = [
                load_channel(_saved_path(model.path, job.fold_name("model", k))) for k in range(len(folds))
            ]
        elif not self._saved:
            self._candidates = [self._learners(model, fold) for fold in range(len(folds))]
        if len(self._saved) not in (0, len(folds)):
            raise MlpwsError(
                f"{len(self._saved)} channels were given for {len(folds)} fold(s); give one, or one for each."
            )
        for trained, split in zip(self._saved, folds, strict=False):
            _check_fits(trained, job.data)
            self._warnings = (scoring and _check_reuse(trained, split, job.data)) or self._warnings
        self.learners = [learner for fold in self._candidates for learner in fold]

    @property
    def trained(self) -> list[TrainedChannel]:
        """Each fold's best by its own validation trials."""
        return self._saved or [
            min(fold, key=lambda each: each.best_loss).trained for fold in self._candidates
        ]

    @property
    def validation_loss(self) -> float:
        """Of the channels trained here, in nats a step."""
        return float(np.mean([min(each.best_loss for each in fold) for fold in self._candidates]))

    @property
    def description(self) -> str:
        return "; ".join(dict.fromkeys(trained.architecture.description for trained in self.trained))

    def channels(self) -> list[LearnedChannel]:
        """The trained channels. Observers get them first, so that a failed estimate loses no training."""
        for fold, trained in enumerate(self.trained):
            self._job.keep(self._job.fold_name("model", fold), trained)
        if self._candidates and np.isfinite(self.validation_loss):
            self._job.summary("fit", {"val_loss": self.validation_loss})
        return [trained.channel.to(device_for(self._job.method.trainer)) for trained in self.trained]

    def described(self, result: Result) -> Result:
        rng = seeds.generator(self._job.method.seed, "model check")
        checks = with_model_checks(result.checks, self.trained[0].channel, self._job.data.folds[0], rng)
        return replace(
            result, checks=checks, model=self.description, warnings=self._warnings + result.warnings
        )

    def _learners(self, model: NetworkSettings | AutoModel, fold: int) -> list[ChannelLearner]:
        job, split = self._job, self._job.data.folds[fold]
        output = output_for(model.output, [part.x for part in split.parts])
        sizes = {"stimulus_size": split.train.s.shape[2], "response_size": split.train.x.shape[2]}
        if isinstance(model, AutoModel):
            named = {
                f"model_{name}": each
                for name, each in _auto_candidates(model, split, output == "gaussian").items()
            }
        else:
            named = {"model": model}
        return [
            channel_learner(
                job,
                name,
                fold,
                Architecture(model=each.model_copy(update={"output": output}), **sizes),
                split,
            )
            for name, each in named.items()
        ]


def channel_learner(
    job: Job, name: str, fold: int, architecture: Architecture, split: Split
) -> ChannelLearner:
    name = job.fold_name(name, fold)
    return ChannelLearner(name, architecture, split, job.method.trainer, job.torch_seed(name), job.data.dt)


def _auto_candidates(model: AutoModel, split: Split, gaussian: bool) -> dict[str, NetworkSettings]:
    """From few parameters to many. A GLM has to have ten samples for each weight."""
    trials, length = len(split.train), split.train.length
    inputs, outputs = split.train.s.shape[2], split.train.x.shape[2]
    rank = min(outputs - 1, 2) * gaussian if model.rank is None else model.rank
    candidates: dict[str, NetworkSettings] = {
        f"glm{lags}": GlmModel(stimulus_lags=lags, history_lags=lags, rank=rank)
        for lags in (4, 20)
        if lags < split.train.s.shape[1] and 10 * lags * (inputs + outputs + 1) <= trials * length
    }
    return candidates | {
        "lstm": LstmModel(rank=rank, hidden_size=model.hidden_size, num_layers=model.num_layers)
    }


def _saved_path(path: Path, name: str) -> Path:
    if not path.is_dir():
        return path
    # A task that needs one model takes a cross-fitted run's first.
    first = path / "model_fold1.safetensors"
    return first if name == "model" and first.exists() else path / f"{name}.safetensors"


def _check_fits(trained: TrainedChannel, data: Dataset) -> None:
    architecture, test = trained.architecture, data.folds[0].test
    saved, given = (
        (architecture.stimulus_size, architecture.response_size),
        (test.s.shape[2], test.x.shape[2]),
    )
    if saved != given:
        raise MlpwsError(
            f"The saved model maps {saved[0]} stimulus feature(s) to {saved[1]} response feature(s), and these "
            f"data have {given[0]} and {given[1]}; choose the data that it was made for."
        )
    if trained.dt and data.dt and not np.isclose(trained.dt, data.dt, rtol=0.01):
        raise MlpwsError(
            f"The saved model was trained on steps of {trained.dt:g} s, not {data.dt:g} s; use its step."
        )


def _check_reuse(trained: TrainedChannel, split: Split, data: Dataset) -> list[str]:
    """Refuse to score trials that a saved model was trained on, and warn where that cannot be told."""
    scored = fingerprints(split.test)
    if np.isin(scored, trained.held_out).all():
        return []
    # Short discrete trials also recur by chance.
    if np.isin(scored, trained.seen).mean() > 0.2 and not data.drawn_from_input:
        raise MlpwsError(
            "The saved model was trained on some of these test trials, which would inflate the estimate; "
            "give the directory of its run with the same split, or new data."
        )
    unknown = (
        "These are not the trials that the saved model held out; the bound holds only if it was trained on "
        "none of their samples, so use it on new data, or with its own split."
    )
    return [] if data.drawn_from_input else [unknown]
