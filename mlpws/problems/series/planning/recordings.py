"""Planning how a recording is used: its frame clock, its windows, its folds and its shift."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mlpws.core.arrays import spread_indices
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.core.trials import Split, Timing, Trials
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.series.dataset import Dataset, median_shift
from mlpws.problems.series.planning.alignment import Aligner
from mlpws.problems.series.planning.clock.covariates import ClockUse, with_clock
from mlpws.problems.series.planning.conditioning import with_echoes
from mlpws.problems.series.planning.following import following
from mlpws.problems.series.planning.frames import Clock, find_clock
from mlpws.problems.series.planning.levels import rounded_to_levels
from mlpws.problems.series.planning.outliers import without_outliers
from mlpws.problems.series.planning.recurrence import StimulusTimes
from mlpws.problems.series.planning.splits import known_samples, split_windows
from mlpws.problems.series.planning.thinning import thinned
from mlpws.problems.series.planning.windows import windows_at
from mlpws.runtime.workers import expect_work
from mlpws.settings.datasets import Recorded
from mlpws.settings.inputs import DeclaredInput, FittedInput
from mlpws.settings.quantities import LEAST_SHIFTS

_LONGEST_OVERVIEW, _MOST_OVERVIEW_FEATURES = 1024, 16


def planned_dataset(
    name: str,
    recording: Recording,
    settings: Recorded,
    given: FittedInput | DeclaredInput | InputProcess,
    timings: Sequence[Timing] = (),
    clock_use: ClockUse = "tell",
) -> Dataset:
    """A channel that exists already brings its `timings`: one, or one for each fold."""
    is_fitted = isinstance(given, FittedInput)
    is_left_to_us = settings.cross_fit is None and not any(
        (settings.n_train, settings.n_val, settings.n_test)
    )
    has_one_model = len(timings) == 1
    recording = thinned(recording) if is_left_to_us and not has_one_model else recording
    if not timings:  # then two races are to come
        expect_work(min(1e-4 * sum(each.s.size + each.x.size for each in recording.segments), 3))
    known = partial(known_samples, recording.segments, settings)
    segments, outliers = without_outliers(recording.segments, known)
    segments, rounding = rounded_to_levels(segments, known) if is_fitted else (segments, ())
    framing = find_clock(segments, given.hold if isinstance(given, FittedInput | DeclaredInput) else 1.0)
    times = StimulusTimes.of(framing.segments)
    clocked = with_clock(recording, times, is_fitted, clock_use, timings[0].clock if timings else None)
    times = StimulusTimes(clocked.segments, times.times)
    windows = times.windows(settings.length, settings.warmup)
    folds = split_windows(windows.trials, settings, has_one_model)
    _refuse_copies(windows.trials, sum(clocked.inputs))

    law = declared_process(given, recording.dt) if isinstance(given, DeclaredInput) else given
    features = windows.trials.s.shape[2]
    if not isinstance(law, FittedInput) and law.dimension != features:
        raise MlpwsError(
            f"The declared input has {law.dimension} feature(s) and the recorded stimulus has {features}; "
            f"set {Option('input.features')}, or let the input be fitted."
        )
    least = LEAST_SHIFTS[settings.quantity]
    if least is not None and min([settings.shift or 0, *(each.shift for each in timings)]) < 0:
        raise MlpwsError(
            "A negative shift shows the channel the future of the source, which "
            f"{Option('quantity', settings.quantity)} "
            "does not allow; align the clocks of the two signals first."
        )
    if least is not None and settings.shift is not None and not timings:
        settings = settings.model_copy(update={"shift": max(settings.shift, least)})
    aligner = Aligner(times, clocked.bare, settings, windows.are_trials, keeps_start=not is_fitted)
    if timings and len(timings) != len(folds):
        timings = [timings[0]] * len(folds)
    if settings.shift is not None and timings:
        if any(each.lags and each.shift != settings.shift for each in timings):
            raise MlpwsError(
                f"This model was trained with a shift of {timings[0].shift} steps; leave shift unset."
            )
        timings = [replace(each, shift=settings.shift) for each in timings]
    findings = (
        *recording.findings,
        *outliers,
        *clocked.findings,
        *rounding,
        *windows.findings,
        *_guessed(framing),
        *_frozen(times),
    )
    is_open = settings.shift is None and not timings and not windows.are_trials
    measured = timings or aligner.measured(folds)
    aligner, drifting = following(aligner, folds, measured)
    findings += drifting
    if aligner.delays:
        measured = timings or aligner.measured(folds)

    measured = [replace(each, clock=clocked.inputs) for each in measured]

    # A source may answer its target as that was recorded, or without its clock.
    has_bare = is_fitted and not np.array_equal(clocked.bare[0].x, times.segments[0].x)
    echoed = (clocked.bare, times.segments) if has_bare else (times.segments,)

    def cut(shifts: Sequence[int]) -> Dataset:
        aligned = aligner.aligned(
            folds, [each.at(shift) for each, shift in zip(measured, shifts, strict=True)]
        )
        if least is not None:
            aligned = tuple(with_echoes(split, *echoed) for split in aligned)
        return Dataset(
            name,
            aligned,
            law,
            framing.is_exact,
            dt=recording.dt,
            is_unit_assumed=recording.is_unit_assumed,
            hold=framing.hold,
            is_frozen=times.is_frozen,
            is_clockwork=clocked.is_clockwork,
            rate_start=_rate_start(aligned, framing.hold),
            overview=None if windows.are_trials or aligner.delays else _overview(aligner.bare_times, aligned),
            findings=findings,
            quantity=settings.quantity,
            origins=recording.origins,
            response_names=recording.cell_names,
        )

    return replace(cut([each.shift for each in measured]), realigned=cut if is_open else None)


def _rate_start(folds: Sequence[Split], hold: float) -> int:
    """After the response's memory, and such that the rate spans whole frames."""
    test = folds[0].test
    wanted = max(test.usual_rate_start, min(*(split.timing.lags - 1 for split in folds), test.length // 2))
    starts = np.round(test.length - hold * np.arange(1, test.length // hold + 1)).astype(int)
    return int(starts[np.abs(starts - wanted).argmin()]) if len(starts) else wanted


def _overview(times: StimulusTimes, folds: Sequence[Split]) -> Trials | None:
    """Windows that overlap by half, at the median shift."""
    shift, sizes = median_shift(folds), np.diff(times.firsts)
    span = min(times.distinct // 12, _LONGEST_OVERVIEW, int(np.median(sizes)) - abs(shift))
    if span <= folds[0].test.s.shape[1] or folds[0].test.s.shape[2] > _MOST_OVERVIEW_FEATURES:
        return None
    starts = (range(max(shift, 0), size - span + min(shift, 0) + 1, span // 2) for size in sizes)
    places = np.array([(index, start) for index, each in enumerate(starts) for start in each])
    places = places[spread_indices(len(places), 400)]
    return windows_at(times.segments, places, np.arange(len(places)), span, 0, shift)


def _guessed(clock: Clock) -> list[Finding]:
    cause = (
        f"The changes of the stimulus do not fix a clock of {clock.hold:.4g} steps a frame, so some frames were "
        "placed by guess"
    )
    remedy = f"check {Option('input.hold')}, or use bins that divide a frame"
    return [] if clock.is_exact else [Finding("guessed_frames", cause, remedy, {"hold": clock.hold})]


def _frozen(times: StimulusTimes) -> list[Finding]:
    share = 1 - times.distinct / len(times.times)
    cause = (
        f"The stimulus recurs in {share:.0%} of the steps, so all showings of a stretch were kept in one part of "
        "the split, and the result is that of the law that the stimulus was drawn from"
    )
    return [Finding("frozen_stimulus", cause, numbers={"share": share}, is_note=True)] if share else []


def _refuse_copies(trials: Trials, clock_inputs: int) -> None:
    given = trials.covariates[..., : trials.covariates.shape[2] - clock_inputs]
    signals = {"the stimulus": trials.s, "the response": trials.x, "a covariate": given}
    for (name, first), (later, second) in itertools.combinations(signals.items(), 2):
        for one, other in np.argwhere((first[0, :64, :, None] == second[0, :64, None, :]).all(axis=0)):
            if np.ptp(first[..., one]) and np.array_equal(first[..., one], second[..., other]):
                raise MlpwsError(
                    f"{later.capitalize()} is an exact copy of {name}; check which column is which."
                )
