"""Finding the axes of arrays that come without a layout. Where they could be read in two ways, they are refused."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.readers.contents import Values
from mlpws.io.readers.doses.values import recurs
from mlpws.io.readers.signals.dependence import answer_unlike, dependence, only_rows_have_an_order
from mlpws.io.readers.signals.layout import AXES, FEW_STEPS, ONE_RECORDING

Named = Sequence[tuple[str, Values]]  # each signal with its label, the stimulus first

_TALL = 20  # rows for each column, from which the columns may be features
_VERY_TALL = 100  # from which the rows are trials only if the values show that time runs along them
_SHORTEST_TRIAL = 5  # steps; features that are mixed at once look like the steps of shorter ones
_MEANINGS = {
    ("trial", "time"): "a trial in each row",
    ("time", "trial"): "a trial in each column",
    ("time", "feature"): "a cell or feature in each column",
    ("feature", "time"): "a cell or feature in each row",
    ("trial", "time", "feature"): "time in the middle",
    ("trial", "feature", "time"): "time last",
    ("time", "trial", "feature"): "time first",
}


def evident_layout(
    named: Named, responses: Sequence[int], states_axes: bool = False
) -> tuple[Sequence[str], list[Finding]]:
    """Return the standard layout, unless the shapes allow only one recording; and a note of what was assumed.

    `responses` are places in `named`. `states_axes` says that some of the signals are tables, whose rows are known
    to be steps.
    """
    matrices = [values for _, values in named if not isinstance(values, list) and values.ndim == 2]
    if (axis := _axis_as_long_as_a_vector(named, matrices)) is not None:
        return _features_beside(_single_recording(named[0][1]), named, responses, axis)
    if len(matrices) < len(named):
        if not states_axes:
            _refuse_other_axis_of_time(named)
        return AXES, []
    rows, widths = len(matrices[0]), {each.shape[1] for each in matrices}
    if any(len(each) != rows or not each.size for each in matrices):
        return AXES, []
    if widths == {1} and rows > 1:
        return ONE_RECORDING, []
    if rows >= _TALL * max(widths) and max(widths) - min(widths) > 0.2 * max(widths):
        # Trials of the stimulus and of the response would differ in length.
        waveform = matrices[0] if matrices[0].shape[1] == 1 else None
        return _features_beside(waveform, named, responses, 0)
    if len(widths) == 1 and _rows_may_be_steps(matrices):
        raise _in_doubt(
            f"{named[0][0]} has shape {matrices[0].shape}, and its rows could be trials or steps in time",
            [("trial", "time"), ("time", "trial"), ("time", "feature")],
        )
    return AXES, []


def _axis_as_long_as_a_vector(named: Named, matrices: Sequence[NDArray[Any]]) -> int | None:
    """Return the axis along which all matrices have the length of a single recording beside them."""
    lengths = {len(one) for _, values in named if (one := _single_recording(values)) is not None}
    fits = [axis for axis in (0, 1) if all({matrix.shape[axis]} == lengths for matrix in matrices)]
    if not matrices or not fits or (fits == [1] and len(matrices[0]) == 1):
        return None
    return fits[0]


def _single_recording(values: Values) -> NDArray[Any] | None:
    if isinstance(values, list):
        return values[0] if len(values) == 1 else None
    return values if values.ndim == 1 else None


def _features_beside(
    waveform: NDArray[Any] | None, named: Named, responses: Sequence[int], axis: int
) -> tuple[Sequence[str], list[Finding]]:
    """Return the layout of one recording whose time runs along `axis`, and a note for each matrix.

    A response is refused if its features could as well be repeats of the stimulus `waveform`.
    """
    if axis == 0:
        features, trials = ("time", "feature"), ("time", "trial")
    else:
        features, trials = ("feature", "time"), ("trial", "time")
    findings = []
    for place, (label, values) in enumerate(named):
        if isinstance(values, list) or values.ndim != 2 or values.shape[1 - axis] == 1:
            continue
        if (
            place in responses
            and waveform is not None
            and not answer_unlike(waveform, values.T if axis else values)
        ):
            doses = [trials[::-1]] if recurs(waveform) else []  # then each value may be the dose of a trial
            raise _in_doubt(
                f"The {values.shape[1 - axis]} {'rows' if axis else 'columns'} of {label} answer alike, so they could "
                "be cells that were recorded together, or repeats of one stimulus",
                [features, trials, *doses],
            )
        steps = values.shape[axis]
        cause = f"{label} was read as one recording of {steps} steps and {values.shape[1 - axis]} features"
        findings.append(Finding("assumed_layout", cause, numbers={"trials": 1, "steps": steps}, is_note=True))
    return features, findings


def _rows_may_be_steps(matrices: Sequence[NDArray[Any]]) -> bool:
    """Say whether the rows of matrices of one shape, which the standard layout makes trials, may be steps."""
    rows, width = matrices[0].shape
    if rows < FEW_STEPS and rows <= width:
        return False
    if any((each[1:] == each[:-1]).all() for each in matrices):
        return False  # one waveform in every row
    if width < _SHORTEST_TRIAL:
        return True
    down, along = dependence(matrices, mixes_columns=rows >= _TALL * width)
    if rows >= _VERY_TALL * width:
        return down or not along
    return (down and not along) or (rows > width and only_rows_have_an_order(matrices))


def _refuse_other_axis_of_time(named: Named) -> None:
    """Refuse trials that may be `[channel, time]`, as in MNE and FieldTrip, or have time first, as in MATLAB."""
    trials = [
        values[0] for _, values in named if (isinstance(values, list) or values.ndim == 3) and len(values)
    ]
    if len(trials) < len(named) or any(each.ndim != 2 or not each.size for each in trials):
        return
    blocks = [values[..., 0] for _, values in named if not isinstance(values, list)]
    if len(blocks) == len(named) and len({each.shape for each in blocks}) == 1:
        first, second = blocks[0].shape
        if first > max(second, trials[0].shape[1], FEW_STEPS) and dependence(blocks).is_only_down:
            raise _in_doubt(
                f"In {named[0][0]} each value follows from those before it on the first axis, where trials belong",
                [("time", "trial", "feature"), AXES],
            )
    if len(named) == 1 or len(shapes := {each.shape for each in trials}) > 1:
        return
    ((steps, features),) = shapes
    if features > steps:
        is_in_doubt = steps < FEW_STEPS or not dependence(trials).is_only_down
    else:
        is_in_doubt = features >= FEW_STEPS and dependence(trials).is_only_along
    if is_in_doubt:
        raise _in_doubt(
            f"Each trial has shape {(steps, features)}, and time seems to be the last axis",
            [("trial", "feature", "time"), AXES],
        )


def _in_doubt(cause: str, layouts: Sequence[tuple[str, ...]]) -> MlpwsError:
    """Return the error that offers the user each of these layouts."""
    *others, last = (f"{Option('dataset.layout', list(each))} for {_MEANINGS[each]}" for each in layouts)
    return MlpwsError(f"{cause}; set {', '.join(others)}, or {last}.")
