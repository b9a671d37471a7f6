"""Values that belong to a whole trial: its group, such as the well, and covariates such as the plate or the day."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.core.wording import counted
from mlpws.io.readers.doses.values import MOST_DOSES, encoded, has_labels, with_gaps_as_nan
from mlpws.io.readers.parsing.labels import encode_labels
from mlpws.io.readers.parsing.numbers import to_floats

_TRIALS_A_LEVEL = 3  # on average, from which numbers are taken for labels, as those of plates are
_GROUPS_A_LEVEL = 3  # so that one is left to train on, beside one that tests and one that validates


def covariate_of_trials(values: Any, label: str, decimal: str | None = None) -> Integers | Floats:
    """Return a covariate that has one value a trial: as the number of each one's level if it is a label, or as floats.

    Words are labels, and so are a few numbers that recur.
    """
    values = with_gaps_as_nan(values)
    if has_labels(values):
        levels = encoded(values, label, decimal)[0]
        _require_known(levels >= 0, label)
        return levels
    numbers = np.asarray(to_floats(values, label, decimal), float)
    _require_known(np.isfinite(numbers), label)
    distinct, levels = np.unique(numbers, return_inverse=True)
    return levels if len(distinct) <= min(MOST_DOSES, len(numbers) / _TRIALS_A_LEVEL) else numbers


def is_label(covariate: NDArray[Any]) -> bool:
    """Whether what `covariate_of_trials` returned is the levels of a label."""
    return covariate.dtype.kind == "i"


def indicators(levels: Integers) -> Floats:
    """Return a column for each level that occurs, with 1 in the rows of that level and 0 in the others."""
    return np.asarray(levels[:, None] == np.unique(levels), float)


def with_trial_values(recording: Recording, group: Any, covariates: Mapping[str, NDArray[Any]]) -> Recording:
    """Return the recording with each segment in the `group` of its trial, and with that trial's `covariates`.

    Those come from `covariate_of_trials`. They join any covariates in time, and a label becomes one for each level but
    the first.
    """
    if group is None and not covariates:
        return recording
    trials = recording.placed.trials
    segments = recording.segments
    groups = None
    if group is not None:
        groups = _groups_of_trials(recording, group)
        segments = tuple(
            replace(each, group=int(own)) for each, own in zip(segments, groups[trials], strict=True)
        )
    columns = []
    for label, values in covariates.items():
        _require_one_each(recording, values, label)
        if is_label(values) and groups is not None:
            _require_several_groups(values[trials], groups[trials], label)
        if np.ptp(values[trials]):  # a constant conditions on nothing
            columns.append(indicators(values[trials])[:, 1:] if is_label(values) else values[trials, None])
    if columns:
        with_covariates = []
        for segment, own in zip(segments, np.hstack(columns), strict=True):
            z = np.tile(own.astype(segment.s.dtype), (len(segment), 1))
            with_covariates.append(replace(segment, z=z if segment.z is None else np.hstack([segment.z, z])))
        segments = tuple(with_covariates)
    return replace(recording, segments=segments)


def _groups_of_trials(recording: Recording, group: Any) -> Integers:
    label = str(Option("dataset.group"))
    values = with_gaps_as_nan(group)
    _require_one_each(recording, values, label)
    groups = encode_labels(values).codes
    _require_known(groups >= 0, label)
    return groups


def _require_one_each(recording: Recording, values: NDArray[Any], label: str) -> None:
    if values.shape != (recording.trial_count,):
        raise MlpwsError(
            f"{label} has to give one value for each trial, and has {values.size} for "
            f"{counted(recording.trial_count, 'trial')}; correct it, or name the axes with {Option('dataset.layout')}."
        )


def _require_known(is_known: NDArray[np.bool_], label: str) -> None:
    if not is_known.all():
        raise MlpwsError(
            f"{label} is empty for {counted(int((~is_known).sum()), 'trial')}, first for number "
            f"{is_known.argmin() + 1}; fill it in, or leave those out."
        )


def _require_several_groups(levels: Integers, groups: Integers, label: str) -> None:
    """Refuse a label whose level could not be learned from other groups than the one that is tested."""
    fewest = min(len(np.unique(groups[levels == each])) for each in np.unique(levels))
    if fewest < _GROUPS_A_LEVEL:
        raise MlpwsError(
            f"A level of {label} has only {counted(fewest, 'group')}, and needs {_GROUPS_A_LEVEL} for models to "
            f"learn it from others than they are tested on; choose a finer {Option('dataset.group')}, or leave one of "
            "the two out."
        )
