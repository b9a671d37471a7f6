"""Who drives whom among many signals."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlpws.api.request import run_on_signals
from mlpws.api.spelling import in_python, listed_arguments
from mlpws.core.errors import MlpwsError, explaining_memory
from mlpws.core.options import spelt_by
from mlpws.io.readers.many.memory import read_in_memory
from mlpws.io.readers.memory.arrays import checked_dt
from mlpws.io.readers.memory.covariates import named_covariates
from mlpws.io.readers.memory.values import is_pandas
from mlpws.problems.connectivity.result import Connectivity
from mlpws.problems.reading import read_many
from mlpws.settings.datasets import Arrays
from mlpws.settings.run import JobSettings


@spelt_by(in_python)
@explaining_memory()
def connectivity(
    signals: Any,
    dt: float | None = None,
    *,
    given: Any = None,
    targets: Sequence[str | int] | None = None,
    level: float | None = None,
    correction: str | None = None,
    longest_lag: int | None = None,
    columns: Sequence[str] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    logger: Any = None,
    **keys: Any,
) -> Connectivity:
    """The direct links among many signals, each with its causation entropy, its delay and its sign.

    One signal has a *link* to another if its past helps to predict that target, beyond the pasts of all the others.

    Args:
        signals: An array `[time, signal]` or `[trial, time, signal]`, a list of trials, a DataFrame, a dict, a list of
            spike times in seconds, or the path of a file. A dict may mix sampled signals with spike times. Signals
            without names are called by their numbers, from 0. NaN marks a missing value.
        dt: Seconds a step. For spike times it is the width of a bin.
        given: Covariates, whose past and present are conditioned on: arrays, or the names of a table's columns.
        targets: The names of the signals whose sources are looked for. By default all are.
        level: The chance of any false link, 0.05 by default.
        correction: `"holm"`, or `"fdr"` to make the `level` the expected share of false ones among the links.
        longest_lag: The longest delay to look for, in steps. It is 128, or less where the data are short.
        columns: The columns of a table, or the arrays of a file, that are the signals. By default all are.
        seed, progress, logger: As in `estimate`.
        keys: `layout` names the axes of an array, with `"feature"` for the signals. A DataFrame or a file takes the
            keys of `read`, such as `trial` and `time`, and a file of spike times needs `name="spikes"`.

    Returns:
        A `Connectivity`, whose matrices are `[source, target]`.

    Raises:
        MlpwsError: With one sentence on what is wrong, and with which signals.

    Examples:
        The second signal follows the square of the first, and the third follows the second.

        >>> a, b, c = np.random.default_rng(0).normal(size=(3, 3000))
        >>> b += 0.5 * np.roll(a, 2) ** 2
        >>> c -= 0.5 * np.roll(b, 7)
        >>> table = mlpws.connectivity({"a": a, "b": b, "c": c}).to_frame()
        >>> table[["source", "target", "delay_steps", "sign"]].values.tolist()
        [['a', 'b', 2, 0], ['b', 'c', 7, -1]]
    """
    task = {"targets": _names(targets), "level": level, "correction": correction, "longest_lag": longest_lag}
    is_path = isinstance(signals, str | os.PathLike)
    arguments = {"dt": dt, "given": given, **task, "columns": columns, "seed": seed, **keys}
    call = f"mlpws.connectivity({repr(str(signals)) if is_path else 'signals'}{listed_arguments(arguments)})"
    dataset = {"name": "arrays", "dt": checked_dt(dt), **keys}
    frame = None
    if is_pandas(signals) and signals.ndim == 2:
        frame, given = _with_covariates(signals, given)
    if is_path or frame is not None:
        dataset |= {
            "name": keys.get("name", "file"),
            "path": signals if is_path else "DataFrame",
            "given": given,
        }
    elif columns is not None:
        raise MlpwsError(
            "columns chooses among those of a table or a file; pass only the signals that you want."
        )

    def read(settings: JobSettings) -> Any:
        if isinstance(settings.dataset, Arrays):
            return read_in_memory(signals, settings.dataset.dt, settings.dataset.layout, given)
        return read_many(settings.dataset, _names(columns), frame)

    task |= {"name": "connectivity", "signals": _names(columns)}
    return run_on_signals(task, dataset, read, {"seed": seed, "progress": progress, "logger": logger}, call)


def _names(names: Any) -> list[str] | None:
    return None if names is None else [str(name) for name in ([names] if np.ndim(names) == 0 else names)]


def _with_covariates(frame: Any, given: Any) -> tuple[Any, Any]:
    """Return a table with any covariates that are arrays as further columns, and the names of all covariates."""
    is_listed = isinstance(given, list | tuple) and all(isinstance(name, str) for name in given)
    if given is None or isinstance(given, str) or is_listed:
        return frame, given or None
    covariates: Mapping[str, Any] = named_covariates(given)
    for name, values in covariates.items():
        if np.shape(values) != (len(frame),) or name in frame.columns:
            raise MlpwsError(
                f"The covariate {name!r} needs a value for each row, and a name that no column has."
            )
    return frame.assign(**{name: np.asarray(values) for name, values in covariates.items()}), list(covariates)
