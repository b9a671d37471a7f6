"""Turning arrays into `Signal`s by a layout, which names their axes in order, such as `("time", "trial")`.

A `remedy` ends the error for arrays that do not fit, since files and arrays in memory need different advice.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Values
from mlpws.io.readers.keys import idle_key
from mlpws.io.readers.signals.trials import Signal, TrialSpans

AXES = ("trial", "time", "feature")  # the standard layout
ONE_RECORDING = ("time", "feature")
# Many rows of fewer values than this are more likely features than very short trials.
FEW_STEPS = 10


def flatten_vector(array: NDArray[Any]) -> NDArray[Any]:
    """Return a matrix of one row or one column as a vector, which MATLAB lacks. Other arrays stay as they are."""
    return array.ravel() if array.ndim == 2 and (1 in array.shape or array.size == 0) else array


def has_three_axes(values: Values) -> bool:
    """Say whether an array, or a list of trials, has an axis each for the trial, the time and the feature."""
    if isinstance(values, list):
        return all(part.ndim == 2 for part in values)
    return values.ndim == 3


def to_signal(label: str, values: Values, layout: Sequence[str], remedy: str) -> Signal:
    """Return an array, or a list with one for each trial, as a signal. It may share their memory."""
    if isinstance(values, list):
        axes = [axis for axis in layout if axis != "trial"]
        parts = [_ordered(f"A trial of {label}", part, axes, remedy)[0] for part in values if part.size]
        if len({part.shape[1] for part in parts}) > 1:
            raise MlpwsError(f"The trials of {label} differ in their number of features; {remedy}.")
        steps = np.concatenate(parts) if parts else np.empty((0, 0))
        sizes = np.array([part.size for part in values], dtype=np.int64)
        lengths = sizes // max(steps.shape[1], 1)
    else:
        block = _ordered(label, values, layout, remedy)
        limits.check_size(label, len(block), limits.MAX_TRIALS, "trials", remedy)
        steps = block.reshape(block.shape[0] * block.shape[1], block.shape[2])
        lengths = np.full(len(block), block.shape[1])
    if steps.size == 0:
        raise MlpwsError(f"{label} is empty; supply its recorded values.")
    limits.check_size(label, len(steps), limits.MAX_STEPS, "steps")
    features = steps.shape[1]
    limits.check_size(label, features, limits.MAX_COLUMNS, "features", remedy)
    labels = [label] if features == 1 else [f"feature {k + 1} of {label}" for k in range(features)]
    return Signal(steps, labels, TrialSpans(lengths))


def check_aligned(first: Signal, other: Signal, remedy: str) -> None:
    """Refuse two signals unless they have the same trials, of the same lengths."""
    ours, theirs = first.trials.lengths, other.trials.lengths
    if len(ours) != len(theirs):
        sizes = f"{len(ours)} against {len(theirs)} trials"
    elif (ours != theirs).any():
        trial = int((ours != theirs).argmax())
        sizes = f"{ours[trial]} against {theirs[trial]} steps"
        if len(ours) > 1:
            sizes += f" in trial {trial + 1}"
    else:
        return
    names = " and ".join(signal.labels[0].removeprefix("feature 1 of ") for signal in (first, other))
    raise MlpwsError(f"The lengths of {names} differ, with {sizes}; make them match, or {remedy}.")


def repeated(signal: Signal, names: Sequence[str] | None, trials: int) -> Signal:
    """Return a signal of one trial, played in each of so many `trials`."""
    limits.check_size(signal.labels[0], signal.values.size * trials, limits.MAX_VALUES, "values")
    spans = TrialSpans(np.full(trials, len(signal.values)), names)
    return Signal(np.tile(signal.values, (trials, 1)), signal.labels, spans)


def for_each_trial(stimulus: Signal, response: Signal) -> Signal:
    """Return the stimulus, repeated for every trial if it is one waveform that is as long as each."""
    lengths = response.trials.lengths
    is_one = stimulus.trials.count == 1 < len(lengths) and (lengths == len(stimulus.values)).all()
    return repeated(stimulus, response.trials.names, len(lengths)) if is_one else stimulus


def require_axes(layout: Sequence[str] | None, has_axes: bool) -> None:
    """Refuse a layout where no array has axes to name. One that says "one recording" is true of vectors too."""
    if layout and not has_axes and tuple(layout) not in (("time",), ONE_RECORDING):
        raise idle_key("layout", "each signal is a vector, or states its own axes")


def side_by_side(signals: Sequence[Signal], remedy: str = "") -> Signal:
    """Join the features of signals. The result is a copy, so a recording never shares memory with its source."""
    for signal in signals[1:]:
        check_aligned(signals[0], signal, remedy)
    values = np.empty((len(signals[0].values), sum(len(signal.labels) for signal in signals)))
    np.concatenate([signal.values for signal in signals], axis=1, out=values)
    return Signal(values, [label for signal in signals for label in signal.labels], signals[0].trials)


def layout_remedy() -> str:
    """Return the remedy for a file's arrays."""
    return f"name the axes with {Option('dataset.layout')}, such as [time,feature] or [time,trial]"


def _ordered(label: str, array: NDArray[Any], layout: Sequence[str], remedy: str) -> NDArray[Any]:
    """Return a view as `[trial, time, feature]`. An array with fewer axes lacks the feature, then the trial."""
    if array.ndim == 0:
        raise MlpwsError(f"{label} is a single value; supply a series in time.")
    if array.ndim > len(layout):
        raise MlpwsError(f"{label} has shape {array.shape}, more axes than [{','.join(layout)}]; {remedy}.")
    kept = [axis for axis in ("time", "trial", "feature") if axis in layout][: array.ndim]
    axes = [axis for axis in layout if axis in kept] + [axis for axis in AXES if axis not in kept]
    return array.reshape(array.shape + (1,) * (3 - array.ndim)).transpose([axes.index(axis) for axis in AXES])
