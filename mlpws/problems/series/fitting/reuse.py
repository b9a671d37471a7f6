"""Channels that were trained before: do they fit these data, and have they seen the test trials?"""

from pathlib import Path

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.trials import Split, Timing
from mlpws.io.storage import TrainedChannel, fingerprints, load_channel
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.planning.splits import FOLDS_IF_LONG, USUAL_FOLDS
from mlpws.settings.models import GivenModel, SavedModel
from mlpws.settings.run import Method


def reused_channels(
    data: Dataset, model: SavedModel | GivenModel, scoring: bool
) -> tuple[list[TrainedChannel], list[Finding]]:
    """Load or take a channel for each fold. If they are for `scoring`, they must not have seen the test trials."""
    folds = len(data.folds)
    if isinstance(model, SavedModel):
        channels = [
            load_channel(_saved_path(model.path, data.fold_name("model", k)), model.network)
            for k in range(folds)
        ]
    else:
        # A task that needs one model takes a cross-fitted run's first. So do other data, if they are given the two
        # models of a long recording.
        is_first_enough = not scoring or len(model.channels) == FOLDS_IF_LONG != folds
        channels = list(model.channels[:1] if is_first_enough else model.channels)
        if len(channels) == 1:
            channels *= folds
    if len(channels) != folds:
        raise MlpwsError(
            f"{len(channels)} channels were given where the number of folds is {folds}; give one, or one a fold."
        )
    if not any(data.folds[0].timing.clock):
        channels = [each.without_clock() for each in channels]
    findings: list[Finding] = []
    for trained, split in zip(channels, data.folds, strict=True):
        _check_fits(trained, data)
        if scoring:
            findings = _check_unseen(trained, split, data) or findings
    return channels, findings


def stored_timings(method: Method) -> list[Timing]:
    """Return the timings of channels that exist already, to which the data have to be cut. A user's has no shift."""
    if method.estimator.channel == "exact":
        return [Timing()] * USUAL_FOLDS  # the one channel serves every fold
    if method.estimator.channel != "learned":
        return []
    if isinstance(method.model, GivenModel):
        return [each.timing for each in method.model.channels]
    return [load_channel(path, method.network).timing for path in method.saved_model_files]


def _saved_path(path: Path, name: str) -> Path:
    if not path.is_dir():
        return path
    # A task that needs one model takes a cross-fitted run's first.
    first = path / "model_fold1.safetensors"
    return first if name == "model" and first.exists() else path / f"{name}.safetensors"


def _check_fits(trained: TrainedChannel, data: Dataset) -> None:
    """Refuse a channel that was made for signals of another size, or for another step."""
    test = data.folds[0].test
    saved = trained.sizes
    given = test.s.shape[2] - sum(data.folds[0].timing.clock), test.x.shape[2]
    if saved != given:
        raise MlpwsError(
            f"The saved model takes a stimulus of size {saved[0]} and a response of size {saved[1]}, and these "
            f"data have {given[0]} and {given[1]}; choose the data that it was made for."
        )
    if trained.dt and data.dt and not np.isclose(trained.dt, data.dt, rtol=0.01):
        raise MlpwsError(
            f"The saved model was trained on steps of {trained.dt:g} s, not {data.dt:g} s; use its step."
        )


def _check_unseen(trained: TrainedChannel, split: Split, data: Dataset) -> list[Finding]:
    """Refuse to score trials that a model was trained on, and warn where that cannot be told."""
    scored = fingerprints(split.test, split.timing)
    if np.isin(scored, trained.held_out).all() or data.drawn_from_input:
        return []
    # Short discrete trials also recur by chance.
    if np.isin(scored, trained.seen).mean() > 0.2:
        raise MlpwsError(
            "The saved model was trained on some of these test trials, which would inflate the estimate; "
            "give the models of all its folds with the same split, or new data."
        )
    return [
        Finding(
            "unfamiliar_trials",
            "These are not the trials that the saved model held out",
            "the bound holds only if it was trained on none of their samples, so use it on new data, or with "
            "its own split",
            {"held_out_share": float(np.isin(scored, trained.held_out).mean())},
        )
    ]
