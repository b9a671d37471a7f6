"""Reading a file in which the group, or some covariates, have one value for each trial."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.contents import TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.doses.values import has_labels
from mlpws.io.readers.files.sampled import read_file
from mlpws.io.readers.parsing.labels import Labels, once_for_each
from mlpws.io.readers.tables.rows import joined
from mlpws.io.readers.trial_values import covariate_of_trials, with_trial_values
from mlpws.settings.datasets import File


def read_with_trial_values(contents: Contents, source: File) -> Recording:
    """Read a recording in time, with each trial's group and the covariates that belong to whole trials."""
    named = {name: contents.select([name], "given") for name in source.given or () if contents.has(name)}
    given = {name: variables[0] for name, variables in named.items() if len(variables) == 1}
    group = joined(contents, source.group, "group") if source.group else None
    if not given and group is None:
        return read_file(source, contents)
    if contents.is_table:
        trials = _trials_of_rows(contents, source)
        groups = None if group is None else _column_by_trial(contents, group, trials, is_needed=True)
        found = {
            name: _column_by_trial(contents, each, trials, is_needed=False) for name, each in given.items()
        }
    else:
        groups = None if group is None else contents.load_column(group)
        found = _vectors_of_trials(contents, source, given)
    of_trials = {name: values for name, values in found.items() if values is not None}
    in_time = tuple(name for name in source.given or () if name not in of_trials)
    recording = read_file(source.model_copy(update={"given": in_time or None}), contents)
    covariates = {
        given[name].label: covariate_of_trials(values, given[name].label, source.decimal)
        for name, values in of_trials.items()
    }
    return with_trial_values(recording, groups, covariates)


def _trials_of_rows(contents: Contents, source: File) -> Labels | None:
    names = [name for name in (*source.stimulus, *source.response) if contents.has(name)]
    trial = contents.detect(source.trial_column, "trial", TRIAL_NAMES, contents.select(names, "response"))
    return None if trial is None else contents.load_labels(trial)


def _column_by_trial(
    contents: Contents, column: Variable, trials: Labels | None, is_needed: bool
) -> NDArray[Any] | None:
    """Return a column's value in each trial. None if it holds numbers that change in time, unless it `is_needed`."""
    values = contents.load_column(column)
    found = None if trials is None else once_for_each(values, trials.codes)
    if found is None and (is_needed or has_labels(values)):
        raise MlpwsError(
            f"{column.label} has to keep one value through each trial; give {Option('dataset.trial')} all the columns "
            "that tell trials apart."
        )
    return found


def _vectors_of_trials(
    contents: Contents, source: File, given: dict[str, Variable]
) -> dict[str, NDArray[Any] | None]:
    """Return the values of those arrays that have one for each trial, and are no signal in time."""
    steps = max(each.size for each in contents.variables)
    short = {
        name: each for name, each in given.items() if each.size < steps and not (each.clock or each.is_events)
    }
    if not short:
        return {}
    bare = read_file(source.model_copy(update={"given": None}), contents)
    found: dict[str, NDArray[Any] | None] = {}
    for name, variable in short.items():
        if variable.size == bare.trial_count > 1:
            values = np.ravel(contents.load(variable))
            if has_labels(values) or len(values) != len(bare.segments[0]):
                found[name] = values
    return found
