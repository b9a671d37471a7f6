"""Where a user's recording is, and how to read it. Each field is a config key `dataset.<field>`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, PositiveInt

from mlpws.settings.base import Settings

Axis = Literal["trial", "time", "feature"]
TimeUnit = Literal["d", "h", "min", "s", "ms", "us", "ns", "samples"]


def _as_text(value: Any) -> Any:
    """Restore a name such as `2`, which the command line has turned into a number."""
    return str(value) if type(value) is int else value


def _as_several(value: Any) -> Any:
    return tuple(value) if isinstance(value, Sequence) and not isinstance(value, str) else (value,)


def _as_spans(value: Any) -> Any:
    """Put a list around a single span, which may be given without one."""
    is_one = isinstance(value, Sequence) and len(value) > 0 and isinstance(value[0], int | float)
    return [value] if is_one else value


def _check_spans(spans: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(start >= stop for start, stop in spans):
        raise ValueError("each epoch is a start and a later stop, as in [[0,10],[20,30]]")
    return spans


def _check_axes(axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
    if "time" not in axes or len(set(axes)) < len(axes):
        raise ValueError("name the time axis, and no axis twice, as in [time,trial]")
    return axes


Name = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
Names = Annotated[tuple[Name, ...], Field(min_length=1), BeforeValidator(_as_several)]
Layout = Annotated[tuple[Axis, ...], BeforeValidator(_as_several), AfterValidator(_check_axes)]
# Counted from 1.
Numbers = Annotated[tuple[PositiveInt, ...], Field(min_length=1), BeforeValidator(_as_several)]
Epochs = Annotated[
    tuple[tuple[float, float], ...],
    Field(min_length=1),
    BeforeValidator(_as_spans),
    AfterValidator(_check_spans),
]
# None takes the column that is plainly called so, if there is one. False takes none.
Detected = Name | Literal[False] | None


class Source(Settings):
    """What all files of recordings have in common."""

    path: Path
    given: Names | None = None  # covariates, sampled with the stimulus
    stimulus_path: Path | None = None
    trials: Numbers | None = None  # the trials or sweeps to take
    epochs: Epochs | None = None  # the times to take
    quality: Names | None = None  # the curation labels to keep, where the cells have such
    sample_rate: PositiveFloat | None = None  # in hertz
    trial: Detected = None
    time: Detected = None
    time_unit: TimeUnit | None = None
    transform: Literal["log"] | None = None  # of the stimulus
    layout: Layout | None = None  # the axes of arrays, in order
    sheet: Name | None = None
    encoding: Name | None = None
    decimal: Literal["point", "comma"] | None = None


class FileSource(Source):
    """A stimulus and a response sampled on one clock."""

    stimulus: Names = ("s",)
    response: Names = ("x",)
    dt: PositiveFloat | None = None  # seconds
    cells: Numbers | None = None  # the features of the response to take


class SpikesSource(Source):
    """Event times in `path`, and a stimulus on its own clock, which `time` and `layout` describe."""

    dt: PositiveFloat  # the width of a bin, in seconds
    response: Names | None = None  # the event times
    cell: Detected = None  # the column that says which cell fired
    cells: Names | None = None  # the cells to take; all by default
    stimulus: Names | None = None
    stimulus_sheet: Name | None = None
    stimulus_dt: PositiveFloat | None = None  # seconds between samples, the first at time 0
    stimulus_time_unit: TimeUnit | None = None  # where it differs from `time_unit`
