"""From aligned signals to a recording: refuse what is unusable, and split at gaps."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mlpws.data.readers.trials import Signal
from mlpws.data.readers.wording import counted
from mlpws.data.recording import Segment
from mlpws.errors import MlpwsError
from mlpws.findings import Finding


def require_no_infinity(signal: Signal) -> None:
    _refuse(signal, np.isinf(signal.values), "is infinite", "correct it, or write NaN to mark a gap")


def transformed(stimulus: Signal, transform: str | None) -> Signal:
    if transform is None:
        return stimulus
    _refuse(stimulus, stimulus.values <= 0, "is not positive", "leave out dataset.transform=log")
    return replace(stimulus, values=np.log(stimulus.values))


def split_at_gaps(
    s: Signal, x: Signal, jumps: NDArray[np.bool_] | None = None, untimed: NDArray[np.bool_] | None = None
) -> tuple[tuple[Segment, ...], list[Finding]]:
    """The segments, and findings. A gap lies before each step in `jumps`; steps in `untimed` are missing."""
    require_no_infinity(s)
    require_no_infinity(x)
    missing = np.asarray(np.isnan(s.values).any(axis=1) | np.isnan(x.values).any(axis=1))
    if untimed is not None:
        missing |= untimed
    breaks = s.trials.first_steps() if jumps is None else s.trials.first_steps() | jumps
    edges = np.append(np.flatnonzero(breaks | np.diff(missing, prepend=False)), len(missing))
    usable = ~missing[edges[:-1]]
    starts, stops = edges[:-1][usable], edges[1:][usable]
    if missing.any() and not (stops - starts > 1).any():
        counts = np.concatenate([np.isnan(signal.values).sum(axis=0) for signal in (s, x)])
        raise MlpwsError(
            "Nothing usable is left between the gaps, "
            f"as {[*s.labels, *x.labels][counts.argmax()]} is NaN or "
            f"empty at {counts.max():,} of {counted(len(missing), 'step')}; "
            "supply its values or leave it out."
        )
    for signal in (s, x):
        _require_variation(signal, ~missing)
    findings = []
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
    return tuple(Segment(s.values[a:b], x.values[a:b]) for a, b in zip(starts, stops, strict=True)), findings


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
