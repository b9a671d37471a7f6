"""Signals that only ever rise, and so are likely to be times or row numbers that were taken for samples."""

from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.readers.signals.layout import AXES, FEW_STEPS, ONE_RECORDING
from mlpws.io.readers.signals.trials import Signal


def counter_findings(signal: Signal) -> list[Finding]:
    """Warn of each feature that rises evenly, which is the usual sign of a column number that is off by one."""
    head = signal.values[: min(signal.trials.lengths[0], 1000)]
    if len(head) < FEW_STEPS or not np.isfinite(head).all():
        return []
    steps = np.diff(head, axis=0)
    is_even = np.ptp(steps, axis=0) < 0.1 * steps.min(axis=0)
    return [
        Finding(
            "counter_column",
            f"The value of {signal.labels[feature]} rises evenly, as a time or row number does",
            f"check {Option('dataset.stimulus')} and {Option('dataset.response')}, whose column numbers count from 1",
        )
        for feature in np.flatnonzero(is_even).tolist()
    ]


def seems_times(values: Floats) -> bool:
    """Say whether a vector rises as the times of events do: always, and by uneven steps. NaN may pad it."""
    head = values[:10_000]
    steps = np.diff(head[np.isfinite(head)])
    if len(steps) < FEW_STEPS or (steps < 0).any() or np.mean(steps > 0) < 0.9:
        return False
    return bool(np.ptp(steps) >= 0.1 * steps.min())


def refuse_rising(signal: Signal, layout: Sequence[str] | None, remedy: str) -> None:
    """Refuse samples that may be the times of events. A `layout` says that they are samples."""
    if layout:
        return
    first_trial = signal.values[: signal.trials.lengths[0]]
    for label, values in zip(signal.labels, first_trial.T, strict=True):
        if seems_times(values):
            has_trial_axis = signal.trials.count > 1 and signal.trials.names is None
            axes = AXES if has_trial_axis else ONE_RECORDING
            raise MlpwsError(
                f"The value of {label} only ever rises, as spike times do; {remedy}, or confirm that they are samples "
                f"with {Option('dataset.layout', list(axes))}."
            )
