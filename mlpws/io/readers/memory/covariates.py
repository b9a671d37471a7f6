"""Reading arrays whose covariates may be signals in time, or values of whole trials."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlpws.core.recording import Recording
from mlpws.io.readers.doses.values import has_labels, with_gaps_as_nan
from mlpws.io.readers.memory.arrays import from_arrays
from mlpws.io.readers.memory.objects import is_xarray
from mlpws.io.readers.memory.values import is_pandas, is_plain_vector
from mlpws.io.readers.signals.layout import AXES
from mlpws.io.readers.trial_values import covariate_of_trials, with_trial_values


def named_covariates(given: Any) -> dict[str, Any]:
    """Return the argument `given` as covariates by their names. Each column of a DataFrame is one."""
    if given is None:
        return {}
    if isinstance(given, Mapping) or (is_pandas(given) and given.ndim == 2 and given.columns.is_unique):
        return {str(name): values for name, values in given.items()}
    return {"given": given}


def from_arrays_of_trials(
    s: Any,
    x: Any,
    dt: float | None,
    transform: str | None,
    given: Any,
    layout: Sequence[str] | None,
    group: Any,
) -> Recording:
    """Return the recording as `from_arrays` does, with each trial's `group` and any covariates of whole trials."""
    has_rows = len(getattr(x, "shape", ())) > 1 and not is_pandas(x) and not is_xarray(x)
    if group is not None and not layout and has_rows and np.size(group) == len(x) != x.shape[1]:
        layout = AXES  # since the groups show that the rows are trials
    named = named_covariates(given)
    vectors = {name: with_gaps_as_nan(each) for name, each in named.items() if is_plain_vector(each)}
    of_trials = {}
    if vectors:
        bare = from_arrays(s, x, dt, transform, None, layout)
        steps = len(bare.segments[0])
        # A vector that is as long as a trial is one signal in time for all the trials.
        of_trials = {
            name: covariate_of_trials(values, name)
            for name, values in vectors.items()
            if has_labels(values) or steps != len(values) == bare.trial_count > 1
        }
        if of_trials.keys() == named.keys():
            return with_trial_values(bare, group, of_trials)
    if of_trials:
        given = {name: each for name, each in named.items() if name not in of_trials}
    return with_trial_values(from_arrays(s, x, dt, transform, given, layout), group, of_trials)
