"""Guessing the time, the track and the reading in a cell tracker's table."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.doses.long_tables import with_time_and_tracks
from mlpws.io.readers.doses.tracker_names import BOOKKEEPING, called
from mlpws.settings.datasets import File


def likely_readings(columns: Sequence[Variable]) -> list[Variable]:
    """Return the columns that are not a tracker's bookkeeping, with mean intensities and ratios first."""
    measured = [each for each in columns if not called(BOOKKEEPING, [each])] or list(columns)
    return list(dict.fromkeys([*called(".*(meanintensity|intensitymean|ratio(?!n)).*", measured), *measured]))


def track_keys(contents: Contents, signals: Mapping[str, Any]) -> dict[str, str]:
    """Return the keys `trial` and `time`, as far as the reader finds them beside this stimulus and response."""
    try:
        found = with_time_and_tracks(contents, File(path=Path(), **signals)).source
    except MlpwsError:
        return {}
    keys = {"trial": found.trial, "time": found.time}
    return {key: name for key, name in keys.items() if isinstance(name, str)}
