"""Reading the responses to a repeated stimulus, which lie beside a recording or in a file of their own."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.recording import Recording
from mlpws.io.readers.contents import TIME_NAMES, Contents
from mlpws.io.readers.files.sampled import read_file
from mlpws.io.readers.files.stored_step import with_stored_step
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.signals.layout import AXES
from mlpws.settings.datasets import File

_ENDING = "_repeat"  # of the names of repeats that lie in the recording's own file
# The files in which repeats are looked for unasked. They hold arrays of any shapes, and are quick to list.
_FILES_OF_ARRAYS = {".npz", ".mat", ".h5", ".hdf5"}
# What chooses parts of the recording, or adds to it, says nothing of the repeats.
_UNSHARED_KEYS = "trials", "epochs", "given", "stimulus_path"


def has_repeats(source: File) -> bool:
    """Tell whether the keys name repeats, or the file holds some under the usual names."""
    if source.repeat_response is False:
        return False
    if source.repeat_path or source.repeat_stimulus or source.repeat_response or source.repeat_layout:
        return True
    if source.path.suffix.lower() not in _FILES_OF_ARRAYS:
        return False
    with open_contents(source.path, Hints.of(source)) as contents:
        return all(contents.has(name + _ENDING) for name in (*source.stimulus, *source.response))


def read_repeats(source: File, features: int) -> Recording:
    """Read the repeats as trials, with the recording's own cells and step. Their stimulus has so many `features`."""
    source, ending = with_stored_step(source), "" if source.repeat_path else _ENDING
    keys: dict[str, Any] = dict.fromkeys(_UNSHARED_KEYS) | {
        "path": source.repeat_path or source.path,
        "stimulus": source.repeat_stimulus or tuple(name + ending for name in source.stimulus),
        "response": source.repeat_response or tuple(name + ending for name in source.response),
        "layout": source.repeat_layout or source.layout,
    }
    own = source.model_copy(update=keys)
    with open_contents(own.path, replace(Hints.of(own), names=(*own.stimulus, *own.response))) as contents:
        stimulus = contents.select_signal(own.stimulus, "repeat_stimulus")
        contents.select_signal(own.response, "repeat_response")  # so that an error names this key
        if contents.kind != "arrays":
            return read_file(own, contents)
        if not source.repeat_path:
            own = own.model_copy(update=_clock_beside(source, contents))
        layout = own.layout or AXES
        own = own.model_copy(update={"layout": layout if "trial" in layout else ("trial", *layout)})
        if len(stimulus) == 1 < features and np.ndim(contents.load(stimulus[0])) == 2:
            # A movie that is given once has no axis for the repeat.
            once = replace(stimulus[0], is_one_recording=True)
            variables = [once if each is stimulus[0] else each for each in contents.variables]
            contents = replace(contents, variables=variables)
        return read_file(own, contents)


def _clock_beside(source: File, contents: Contents) -> dict[str, Any]:
    """Return the keys of time for repeats in the recording's file, whose times and trials are not theirs.

    They are sampled as the recording is, and so have to be put into longer steps if that was.
    """
    rate = source.sample_rate
    if source.dt and not rate and contents.detect(source.time, "time", TIME_NAMES):
        step = read_file(source.model_copy(update={"dt": None})).dt
        rate = 1 / step if step else None
    return {"time": False, "trial": False, "time_unit": None, "sample_rate": rate}
