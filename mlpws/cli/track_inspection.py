"""For `mlpws inspect`: the time, the track and the reading in a tracker's table."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.doses.long_tables import with_time_and_tracks
from mlpws.io.readers.doses.tracker_names import BOOKKEEPING, called
from mlpws.settings.datasets import File


def likely_readings(columns: Sequence[Variable]) -> list[Variable]:
    """The columns without a tracker's bookkeeping, with mean intensities and ratios first."""
    measured = [each for each in columns if not called(BOOKKEEPING, [each])] or list(columns)
    return list(dict.fromkeys([*called(".*(meanintensity|intensitymean|ratio(?!n)).*", measured), *measured]))


def track_keys(contents: Contents, signals: Mapping[str, Any]) -> dict[str, str]:
    """The `trial` and the `time` that the reader finds beside this stimulus and response, under trackers' names."""
    try:
        found = with_time_and_tracks(contents, File(path=Path(), **signals)).source
    except MlpwsError:
        return {}
    keys = {"trial": found.trial, "time": found.time}
    return {key: name for key, name in keys.items() if isinstance(name, str)}
