"""From aligned signals to a recording: refuse what is unusable, and split at gaps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Origins, Recording, Segment
from mlpws.io.readers.signals.trials import Signal
from mlpws.io.readers.wording import counted


def require_no_infinity(signal: Signal) -> None:
    _refuse(signal, np.isinf(signal.values), "is infinite", "correct it, or write NaN to mark a gap")


def transformed(stimulus: Signal, transform: str | None) -> Signal:
    if transform is None:
        return stimulus
    _refuse(
        stimulus, stimulus.values <= 0, "is not positive", f"leave out {Option('dataset.transform', 'log')}"
    )
    return replace(stimulus, values=np.log(stimulus.values))


def split_at_gaps(
    signals: Sequence[Signal],
    dt: float | None,
    noticed: Sequence[Finding],
    jumps: NDArray[np.bool_] | None = None,
    times: Floats | None = None,
    unit: float | None = None,
    unshared: NDArray[np.bool_] | None = None,
) -> Recording:
    """From the stimulus, the response and any covariates.

    A gap lies before each step in `jumps`, and where `times` are NaN. Their `unit` is in seconds. Steps that are
    `unshared` lie outside one of the signals, and are left out without a word.
    """
    s, x, *given = signals
    missing = np.zeros(len(s.values), bool) if times is None else np.isnan(times)
    for signal in signals:
        require_no_infinity(signal)
        missing |= np.isnan(signal.values).any(axis=1)
    breaks = s.trials.first_steps() if jumps is None else s.trials.first_steps() | jumps
    missing, lost = (missing, missing) if unshared is None else (missing & ~unshared, missing | unshared)
    edges = np.append(np.flatnonzero(breaks | np.diff(lost, prepend=False)), len(missing))
    usable = ~lost[edges[:-1]]
    starts, stops = edges[:-1][usable], edges[1:][usable]
    if lost.any() and not (stops - starts > 1).any():
        counts = np.concatenate([np.isnan(signal.values).sum(axis=0) for signal in signals])
        labels = [label for signal in signals for label in signal.labels]
        raise MlpwsError(
            "Nothing usable is left between the gaps, "
            f"as {labels[counts.argmax()]} is NaN or "
            f"empty at {counts.max():,} of {counted(len(missing), 'step')}; "
            "supply its values or leave it out."
        )
    for signal in signals:
        _require_variation(signal, ~lost)
    findings = list(noticed)
    if missing.any():
        findings.append(
            Finding(
                "missing_values",
                f"NaN or empty values at {counted(int(missing.sum()), 'step')}, the first at "
                f"{s.trials.place(int(missing.argmax()))}, were left out as gaps that split the recording",
                "supply the values if they exist",
                {"steps": int(missing.sum())},
            )
        )
    if jumps is not None and jumps.any():
        findings.append(
            Finding(
                "time_jumps",
                f"The times jump over {counted(int(jumps.sum()), 'gap')}, the first before "
                f"{s.trials.place(int(jumps.argmax()))}, and the recording was split there",
                "supply the missing samples if they exist",
                {"gaps": int(jumps.sum())},
            )
        )
    if empty := int((s.trials.lengths == 0).sum()):
        cause = f"{counted(empty, 'trial')} had no steps"
        findings.append(
            Finding("empty_trials", cause, "check that the recording is complete", {"trials": empty})
        )
    whole = Segment(s.values, x.values, z=given[0].values if given else None)
    trials = np.searchsorted(np.cumsum(s.trials.lengths), starts, side="right")
    seconds = None if times is None or unit is None else unit * times[starts]
    origins = Origins(trials, starts - s.trials.starts[trials], seconds)
    return Recording(
        tuple(whole[a:b] for a, b in zip(starts, stops, strict=True)), dt, tuple(findings), origins
    )


def _refuse(signal: Signal, wrong: NDArray[np.bool_], fault: str, remedy: str) -> None:
    if wrong.any():
        row, feature = divmod(int(wrong.argmax()), wrong.shape[1])
        raise MlpwsError(
            f"The value of {signal.labels[feature]} {fault} at {signal.trials.place(row)}; {remedy}."
        )


def _require_variation(signal: Signal, usable: NDArray[np.bool_]) -> None:
    if usable.sum() == 1:
        raise MlpwsError(
            "The recording has a single step, which is too little data; supply a series in time."
        )
    first = signal.values[usable.argmax()]
    varies = (signal.values != first).any(axis=0, where=usable[:, None])
    if not varies.any():
        raise MlpwsError(
            f"The value of {signal.labels[0]} is constant at {first[0]:g}, so it carries no "
            "information; choose data that vary."
        )
