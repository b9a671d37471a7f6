"""Planning how a recording is used: its frame clock, its windows and its folds."""

import numpy as np

from mlpws.data.dataset import Dataset
from mlpws.data.frames import detect_hold, with_frames
from mlpws.data.recording import Recording
from mlpws.data.splits import split_windows
from mlpws.data.windows import cut_windows
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.inputs.declared import declared_process
from mlpws.inputs.protocol import InputProcess
from mlpws.settings.datasets import Partition
from mlpws.settings.inputs import DeclaredInput, FittedInput
from mlpws.trials import Trials


def planned_dataset(
    name: str, recording: Recording, settings: Partition, given: FittedInput | DeclaredInput | InputProcess
) -> Dataset:
    hold = (
        (given.hold or detect_hold(recording.segments))
        if isinstance(given, FittedInput | DeclaredInput)
        else 1.0
    )
    segments, exact_clock = with_frames(recording.segments, hold)
    windows = cut_windows(segments, settings.length, settings.warmup)
    folds = split_windows(windows.trials, settings)
    _refuse_copies(windows.trials)

    law = declared_process(given, recording.dt) if isinstance(given, DeclaredInput) else given
    features = windows.trials.s.shape[2]
    if not isinstance(law, FittedInput) and law.dimension != features:
        raise MlpwsError(
            f"The declared input has {law.dimension} feature(s) and the recorded stimulus has {features}; "
            "set input.features, or let the input be fitted."
        )
    findings = recording.findings + windows.findings
    if not exact_clock:
        findings += (
            Finding(
                "guessed_frames",
                f"The changes of the stimulus do not fix a clock of {hold:.4g} steps a frame, so some frames were "
                "placed by guess",
                "check input.hold, or use bins that divide a frame",
                {"hold": hold},
            ),
        )
    return Dataset(name, folds, law, exact_clock, dt=recording.dt, hold=hold, findings=findings)


def _refuse_copies(trials: Trials) -> None:
    for stimulus in np.moveaxis(trials.s, 2, 0):
        if any(np.array_equal(stimulus, response) for response in np.moveaxis(trials.x, 2, 0)):
            raise MlpwsError("The response is an exact copy of the stimulus; check which column is which.")
