"""Deciding whether a drifting latency is followed, and telling the user.

The stimulus stays where it is, and the response is read a delay later, which changes along the recording. That only
passes over a sample or repeats one, so the bound holds. No delay is negative, so a channel never sees a later stimulus
than its shift allows.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Integers
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.trials import Split, Timing, Trials
from mlpws.problems.series.planning.alignment import Aligner
from mlpws.problems.series.planning.detectors import DRIFT
from mlpws.problems.series.planning.drift import Drift, measure_drift
from mlpws.problems.series.planning.splits import is_carried
from mlpws.problems.series.planning.tracks import Track
from mlpws.problems.series.planning.windows import places_of


def following_drift(
    aligner: Aligner, folds: Sequence[Split], timings: Sequence[Timing]
) -> tuple[Aligner, tuple[Finding, ...]]:
    """Return an aligner that follows the drift which each fold's known samples show, and a finding on it.

    The aligner stays as it was if there is no drift, or if the drift cannot be followed.
    """
    drifts = _drifts(aligner, folds, timings) if DRIFT.is_on else []
    if not drifts:
        return aligner, ()
    DRIFT.note_use()
    tracks = _agreed([each.track.within(len(aligner.times.times)) for each in drifts])
    marks = [(each.steps[0], each.steps[-1], each.steps.min(), each.steps.max()) for each in tracks]
    first, last, least, most = (round(each) for each in np.median(marks, axis=0))
    cause = f"The latency drifts, from {first} steps at the start to {last} at the end"
    if most - least > abs(last - first) + 1:  # rounding may add a step
        cause += f" and between {least} and {most} on the way"
    numbers: dict[str, float] = {"first": first, "last": last}
    if obstacle := _obstacle(aligner, folds[0].test, drifts, max(most, 0) - min(least, 0)):
        reason, remedy = obstacle
        return aligner, (Finding("drifting_latency", f"{cause}, {reason}", remedy, numbers),)
    cause += ", and the response was shifted along with it"
    if any(len(each.jumps) for each in tracks):
        cause += ", leaving out the windows at which it jumps"
    note = Finding("drifting_latency", cause, numbers=numbers, is_note=True)
    if aligner.least_shift is not None:
        least = max(least, aligner.least_shift)
    return replace(aligner, delays=tuple(each.beyond(least) for each in tracks)), (note,)


def _drifts(aligner: Aligner, folds: Sequence[Split], timings: Sequence[Timing]) -> list[Drift]:
    """Return the drift of each fold, or none unless their vote carries. A steady recording pays only for the first."""
    # Only the shifts are kept: a drift passes for a long memory, for which the windows would grow and blur it.
    bare = replace(aligner, times=aligner.bare_times)
    drifts: list[Drift] = []
    for split in bare.aligned(folds, [Timing(each.shift) for each in timings]):
        seen = Trials.joined([split.train, split.validation]).for_channel
        if seen.named_groups is not None:
            seen = _one_trial_a_group(seen, seen.named_groups)
        shift = split.timing.shift
        earliest = None if aligner.least_shift is None else aligner.least_shift - shift
        drift = measure_drift(seen.s, seen.x, _middles(aligner, seen, shift), earliest)
        if drift is None or not (drifts or drift.is_clear):
            return []
        drifts.append(drift._replace(track=drift.track.moved(shift)))
    return drifts if is_carried([each.is_clear for each in drifts]) else []


def _one_trial_a_group(windows: Trials, groups: Integers) -> Trials:
    """Keep the windows of each named group's first trial. What its trials share would pass for a latency of its own."""
    segments = places_of(windows)[:, 0]
    return windows[np.isin(segments, segments[np.unique(groups, return_index=True)[1]])]


def _middles(aligner: Aligner, trials: Trials, shift: int) -> Integers:
    """Return the number of the middle sample of each window's stimulus."""
    return aligner.times.samples(places_of(trials), 1)[:, 0] - shift + trials.s.shape[1] // 2


def _agreed(tracks: list[Track]) -> list[Track]:
    """Move all tracks onto the first. Folds may take different lags for the peak, but have to share one shift."""
    return [each.moved(round(np.median(tracks[0].at(each.samples) - each.steps))) for each in tracks]


def _obstacle(aligner: Aligner, test: Trials, drifts: list[Drift], steps: int) -> tuple[str, str] | None:
    """Return why a drift that needs so many `steps` of room cannot be followed, and the remedy. None if it can be."""
    if aligner.settings.shift is not None:
        return "which one shift cannot follow", f"leave {Option('shift')} unset"
    if aligner.are_trials and steps > aligner.room(test):
        return "for which the trials leave no room", "align the trials first, or lower length"
    if is_carried([each.is_too_far for each in drifts]):
        return "and may go further than can be followed", "resample the two signals onto one clock first"
    return None
