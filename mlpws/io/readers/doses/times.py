"""When the cells were read, from a file's own times and the keys `dt`, `time_unit` and `sample_rate`."""

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.clocks.clock import DT_TOLERANCE
from mlpws.io.readers.keys import refuse_keys
from mlpws.io.readers.parsing.times import agreed_unit, seconds_in, unit_or_samples
from mlpws.settings.sources import FileSource

# Readings as `[cell, time, feature]`, and their seconds where those are known.
Timed = tuple[Floats, Floats | None]


def evenly(dt: float | None, x: Floats) -> Timed:
    """Return readings that were taken every `dt` seconds, the first after one step."""
    return x, None if dt is None else dt * np.arange(1, x.shape[1] + 1)


def timed(source: FileSource, times: Floats | None, unit: str | None, x: Floats) -> Timed:
    """Return readings with their seconds, averaged if `dataset.dt` spans several.

    `times` and their `unit` are those that the file states.
    """
    if times is None:
        refuse_keys(source, ["time_unit"], "the readings have no times")
        times = np.arange(1.0, x.shape[1] + 1)
    unit = unit_or_samples(agreed_unit(unit, source.time_unit, "its times"), source.sample_rate)
    if not (scale := seconds_in(unit, source.sample_rate)):
        if source.dt and len(times) > 1 and not _step(times):
            raise MlpwsError(
                f"The readings are unevenly spaced, so they have no one {Option('dataset.dt')}; give the unit of their "
                f"times with {Option('dataset.time_unit')} in its place."
            )
        return evenly(source.dt, x)
    seconds = scale * times
    step = _step(seconds)
    if unit != "samples" and abs((source.sample_rate or 0) * step - 1) > DT_TOLERANCE:
        refuse_keys(source, ["sample_rate"], f"the times are in {unit}")
    if not source.dt:
        return x, seconds
    count = round(source.dt / step) if step else 0
    if not 0 < count <= len(times) or abs(count * step / source.dt - 1) > DT_TOLERANCE:
        spacing = f"{step:g} s apart" if step else "not evenly spaced"
        raise MlpwsError(
            f"{Option('dataset.dt')} has to span a whole number of readings, which are {spacing}; leave it out."
        )
    return _averaged(x, seconds, count)


def _step(times: Floats) -> float:
    """Return the interval between the times, or zero unless they are evenly spaced."""
    steps = np.diff(times)
    return float(steps.mean()) if len(steps) and np.ptp(steps) <= 2 * DT_TOLERANCE * steps.mean() else 0.0


def _averaged(x: Floats, seconds: Floats, count: int) -> Timed:
    """Return the mean of every `count` readings, at the time of the last. A gap in any is a gap in their mean."""
    kept = len(seconds) // count * count
    return x[:, :kept].reshape(len(x), -1, count, x.shape[2]).mean(axis=2), seconds[count - 1 : kept : count]
