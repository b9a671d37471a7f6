"""Turning aligned signals into a recording: refusing what is unusable, and splitting them at gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Flags, Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Origins, Recording, Segment
from mlpws.core.wording import counted
from mlpws.io.readers.signals.trials import Signal, TrialSpans


def require_no_infinity(signal: Signal) -> None:
    _refuse(signal, np.isinf(signal.values), "is infinite", "correct it, or write NaN to mark a gap")


def transformed(stimulus: Signal, transform: str | None) -> Signal:
    """Return the stimulus after `dataset.transform`, which can only be the logarithm."""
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
    jumps: Flags | None = None,
    times: Floats | None = None,
    unit: float | None = None,
    unshared: Flags | None = None,
) -> Recording:
    """Return a recording with a segment for each stretch of a trial that has no gap.

    Args:
        signals: The stimulus, the response and any covariates. A step at which any has NaN is a gap.
        dt: The seconds in a step, if they are known.
        noticed: The findings so far.
        jumps: The steps before which the times jump, which is a gap too.
        times: The time of each step. One that is NaN is a gap.
        unit: The seconds in a unit of the `times`, if they are known.
        unshared: The steps that lie outside one of the signals. They are left out without a warning.
    """
    s, x, *given = signals
    no_steps = np.zeros(len(s.values), bool)
    jumps = no_steps if jumps is None else jumps
    unshared = no_steps if unshared is None else unshared
    missing = no_steps.copy() if times is None else np.isnan(times)
    for signal in signals:
        require_no_infinity(signal)
        missing |= np.isnan(signal.values).any(axis=1)
    lost = missing | unshared
    begins = s.trials.first_steps() | jumps | np.diff(lost, prepend=False)
    edges = np.append(np.flatnonzero(begins), len(lost))
    usable = ~lost[edges[:-1]]
    starts, stops = edges[:-1][usable], edges[1:][usable]
    if lost.any() and not (stops - starts > 1).any():
        raise _nothing_left(signals)
    for signal in signals:
        _require_variation(signal, ~lost)

    whole = Segment(s.values, x.values, z=given[0].values if given else None)
    segments = tuple(whole[start:stop] for start, stop in zip(starts, stops, strict=True))
    findings = (*noticed, *_gap_findings(s.trials, missing & ~unshared, jumps))
    trials = np.searchsorted(np.cumsum(s.trials.lengths), starts, side="right")
    seconds = None if times is None or unit is None else unit * times[starts]
    origins = Origins(trials, starts - s.trials.starts[trials], seconds)
    return Recording(segments, dt, findings, origins, trials_given=s.trials.count)


def _nothing_left(signals: Sequence[Signal]) -> MlpwsError:
    """Return the error for gaps that leave no two steps in a row. It names the feature with the most."""
    counts = np.concatenate([np.isnan(signal.values).sum(axis=0) for signal in signals])
    labels = [label for signal in signals for label in signal.labels]
    return MlpwsError(
        f"Nothing usable is left between the gaps, as {labels[counts.argmax()]} is NaN or empty at "
        f"{counts.max():,} of {counted(len(signals[0].values), 'step')}; supply its values or leave it out."
    )


def _gap_findings(trials: TrialSpans, missing: Flags, jumps: Flags) -> Iterator[Finding]:
    if steps := int(missing.sum()):
        cause = (
            f"NaN or empty values at {counted(steps, 'step')}, the first at "
            f"{trials.place(int(missing.argmax()))}, were left out as gaps that split the recording"
        )
        yield Finding("missing_values", cause, "supply the values if they exist", {"steps": steps})
    if gaps := int(jumps.sum()):
        cause = (
            f"The times jump over {counted(gaps, 'gap')}, the first before "
            f"{trials.place(int(jumps.argmax()))}, and the recording was split there"
        )
        yield Finding("time_jumps", cause, "supply the missing samples if they exist", {"gaps": gaps})
    if empty := int((trials.lengths == 0).sum()):
        cause = f"{counted(empty, 'trial')} had no steps"
        yield Finding("empty_trials", cause, "check that the recording is complete", {"trials": empty})


def _refuse(signal: Signal, wrong: Flags, fault: str, remedy: str) -> None:
    """Raise an error that names the first value of the signal which is marked as `wrong`, if any is."""
    if wrong.any():
        row, feature = divmod(int(wrong.argmax()), wrong.shape[1])
        raise MlpwsError(
            f"The value of {signal.labels[feature]} {fault} at {signal.trials.place(row)}; {remedy}."
        )


def _require_variation(signal: Signal, usable: Flags) -> None:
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
