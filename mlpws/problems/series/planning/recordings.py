"""Planning how a recording is used: the steps from its raw samples to aligned trials in folds."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlpws.core.arrays import spread_indices
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording, Segment
from mlpws.core.trials import Split, Timing, Trials
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.series.dataset import Dataset, median_shift
from mlpws.problems.series.planning.alignment import Aligner
from mlpws.problems.series.planning.clock.covariates import ClockUse, with_clock
from mlpws.problems.series.planning.conditioning import with_echoes
from mlpws.problems.series.planning.following import following_drift
from mlpws.problems.series.planning.frames import find_frames
from mlpws.problems.series.planning.levels import rounded_to_levels
from mlpws.problems.series.planning.outliers import without_outliers
from mlpws.problems.series.planning.recurrence import StimulusTimes
from mlpws.problems.series.planning.splits import is_counted, known_samples, split_windows
from mlpws.problems.series.planning.thinning import thinned
from mlpws.problems.series.planning.windows import windows_at
from mlpws.runtime.workers import expect_work
from mlpws.settings.datasets import Recorded
from mlpws.settings.inputs import DeclaredInput, FittedInput
from mlpws.settings.quantities import LEAST_SHIFTS

# Limits on the cost of the overview, which is the recording in longer windows.
_LONGEST_OVERVIEW = 1024  # steps of a window
_MOST_OVERVIEW_WINDOWS = 400
_MOST_OVERVIEW_FEATURES = 16


def planned_dataset(
    name: str,
    recording: Recording,
    settings: Recorded,
    given: FittedInput | DeclaredInput | InputProcess,
    timings: Sequence[Timing] = (),
    clock_use: ClockUse = "tell",
) -> Dataset:
    """Turn a recording into trials in folds, with each response aligned to its stimulus.

    `given` is the law of the stimulus, or says how to fit one. A channel that exists already brings the `timings` with
    which it was trained, one in all or one for each fold, and then none are measured.
    """
    is_law_fitted = isinstance(given, FittedInput)
    has_one_model = len(timings) == 1

    # 1. Keep no more of a very long recording than is needed, unless the user has said how to split it.
    if settings.cross_fit is None and not is_counted(settings) and not has_one_model:
        recording = thinned(recording)
    if not timings:  # then two races are to come
        expect_work(min(1e-4 * sum(each.s.size + each.x.size for each in recording.segments), 3))

    # 2. Replace glitches, and round sensor noise away. A declared law is that of the stimulus as it was recorded.
    known = partial(known_samples, recording.segments, settings)
    segments, outliers = without_outliers(recording.segments, known)
    rounding: tuple[Finding, ...] = ()
    if is_law_fitted:
        segments, rounding = rounded_to_levels(segments, known)

    # 3. Find the frames for which the stimulus is held, and the parts of it that are played more than once.
    framing = find_frames(segments, given.hold if isinstance(given, FittedInput | DeclaredInput) else 1.0)
    times = StimulusTimes.of(framing.segments)

    # 4. Find the clock of each signal.
    clocked = with_clock(recording, times, is_law_fitted, clock_use, timings[0].clock if timings else None)
    times = StimulusTimes(clocked.segments, times.times)

    # 5. Cut windows, and deal them to the folds.
    windows = times.windows(settings.length, settings.warmup)
    folds = split_windows(windows.trials, settings, len(timings))

    # 6. Refuse what does not fit together.
    _refuse_copies(windows.trials, sum(clocked.inputs))
    law = _checked_law(given, recording)
    settings = _with_allowed_shift(settings, timings)
    timings = _one_for_each_fold(timings, len(folds), settings.shift)

    # 7. Measure the latency and the memory. If the latency drifts, follow it, and measure them again.
    aligner = Aligner(times, clocked.bare, settings, windows.are_trials, keeps_start=not is_law_fitted)
    measured = timings or aligner.measured(folds)
    aligner, drifting = following_drift(aligner, folds, measured)
    if aligner.delays and not timings:
        measured = aligner.measured(folds)
    measured = [replace(each, clock=clocked.inputs) for each in measured]

    # 8. Find the covariates that are driven, and suit the shift of a directed quantity to them.
    aligner = aligner.with_driving(folds)
    is_shift_open = settings.shift is None and not timings
    if aligner.driving and aligner.least_shift is not None and is_shift_open:
        if not is_law_fitted:  # a declared law cannot read them ahead
            measured = [each.at(aligner.least_shift) for each in measured]
        elif not aligner.delays:
            measured = aligner.with_head_starts(folds, measured)

    # 9. Cut the windows again at the shift that was found. The race may ask for other shifts later.
    unaligned = Dataset(
        name,
        folds,
        law,
        input_is_exact=framing.is_exact,
        dt=recording.dt,
        is_unit_assumed=recording.is_unit_assumed,
        hold=framing.hold,
        is_frozen=times.is_frozen,
        stimulus_times=tuple(np.split(times.times, times.firsts[1:-1])) if times.is_frozen else (),
        is_clockwork=clocked.is_clockwork,
        findings=(
            *recording.findings,
            *outliers,
            *clocked.findings,
            *rounding,
            *windows.findings,
            *framing.findings,
            *times.findings,
            *drifting,
        ),
        quantity=settings.quantity,
        origins=recording.origins,
        response_names=recording.cell_names,
        silent_cells=recording.silent_cells,
    )
    cutter = _Cutter(unaligned, aligner, measured)
    data = cutter.at_shifts([each.shift for each in measured])
    if is_shift_open and not windows.are_trials:
        return replace(data, realigned=cutter.at_shifts)
    return data


@dataclass(frozen=True)
class _Cutter:
    """What it takes to cut the windows of a planned recording at any shifts."""

    unaligned: Dataset  # its windows pair each response with the stimulus of the same step
    aligner: Aligner
    timings: Sequence[Timing]  # one for each fold

    def at_shifts(self, shifts: Sequence[int]) -> Dataset:
        """Return the dataset with each fold's response moved back by that fold's shift."""
        timings = [each.at(shift) for each, shift in zip(self.timings, shifts, strict=True)]
        folds = self.aligner.aligned(self.unaligned.folds, timings)
        if self.aligner.least_shift is not None:
            versions = self._versions_of_response()
            folds = tuple(with_echoes(split, *versions) for split in folds)
        overview = None
        if not self.aligner.are_trials and not self.aligner.delays:
            overview = _overview(self.aligner, folds)
        rate_start = _rate_start(folds, self.unaligned.hold)
        return replace(self.unaligned, folds=folds, rate_start=rate_start, overview=overview)

    def _versions_of_response(self) -> list[Sequence[Segment]]:
        """Return what a source may be answering: its target as that was recorded, or also without its clock."""
        recorded, bare = self.aligner.times.segments, self.aligner.bare
        if isinstance(self.unaligned.input, FittedInput) and not np.array_equal(bare[0].x, recorded[0].x):
            return [bare, recorded]
        return [recorded]


def _checked_law(
    given: FittedInput | DeclaredInput | InputProcess, recording: Recording
) -> FittedInput | InputProcess:
    """Return the law of the stimulus, or how to fit it. A law with the wrong number of features is refused."""
    law = declared_process(given, recording.dt) if isinstance(given, DeclaredInput) else given
    features = recording.segments[0].s.shape[1]
    if not isinstance(law, FittedInput) and law.dimension != features:
        raise MlpwsError(
            f"The number of features is {law.dimension} in the declared input, but {features} in the recorded "
            f"stimulus; set {Option('input.features')}, or let the input be fitted."
        )
    return law


def _with_allowed_shift(settings: Recorded, timings: Sequence[Timing]) -> Recorded:
    """Return the settings with a given shift raised to the least that the quantity allows. Refuse a negative one."""
    least = LEAST_SHIFTS[settings.quantity]
    if least is None:
        return settings
    if min([settings.shift or 0, *(each.shift for each in timings)]) < 0:
        raise MlpwsError(
            "A negative shift shows the channel the future of the source, which "
            f"{Option('quantity', settings.quantity)} "
            "does not allow; align the clocks of the two signals first."
        )
    if settings.shift is None or timings:
        return settings
    return settings.model_copy(update={"shift": max(settings.shift, least)})


def _one_for_each_fold(timings: Sequence[Timing], folds: int, shift: int | None) -> Sequence[Timing]:
    """Return the timing of an existing channel for each fold, at the user's `shift` if there is one."""
    if not timings:
        return timings
    if len(timings) != folds:
        timings = [timings[0]] * folds
    if shift is None:
        return timings
    if any(each.lags and each.shift != shift for each in timings):
        raise MlpwsError(
            f"This model was trained with a shift of {timings[0].shift} steps; leave shift unset."
        )
    return [replace(each, shift=shift) for each in timings]


def _rate_start(folds: Sequence[Split], hold: float) -> int:
    """Return the step from which the rate is measured: after the response's memory, and whole frames before the end."""
    test = folds[0].test
    wanted = max(test.usual_rate_start, min(*(split.timing.lags - 1 for split in folds), test.length // 2))
    starts = np.round(test.length - hold * np.arange(1, test.length // hold + 1)).astype(int)
    return int(starts[np.abs(starts - wanted).argmin()]) if len(starts) else wanted


def _overview(aligner: Aligner, folds: Sequence[Split]) -> Trials | None:
    """Return the recording in longer windows, which resolve its spectrum better. None if it has no room for them.

    The windows overlap by half, and are cut at the median shift of the folds.
    """
    times, shift = aligner.bare_times, median_shift(folds)
    timing = folds[0].timing.at(shift)
    sizes, overhang = np.diff(times.firsts), aligner.overhang(timing, folds[0].test)
    span = min(times.distinct // 12, _LONGEST_OVERVIEW, int(np.median(sizes)) - overhang)
    if span <= folds[0].test.s.shape[1] or folds[0].test.s.shape[2] > _MOST_OVERVIEW_FEATURES:
        return None
    starts = (range(max(shift, 0), size - span - overhang + max(shift, 0) + 1, span // 2) for size in sizes)
    places = np.array([(index, start) for index, each in enumerate(starts) for start in each])
    places = places[spread_indices(len(places), _MOST_OVERVIEW_WINDOWS)]
    driving = aligner.driving_at(timing, folds[0].test)
    return windows_at(times.segments, places, np.arange(len(places)), span, 0, shift, driving=driving)


def _refuse_copies(trials: Trials, clock_inputs: int) -> None:
    """Raise an error if a column of the stimulus, the response or the user's covariates is a copy of another's."""
    given = trials.covariates[..., : trials.covariates.shape[2] - clock_inputs]
    signals = {"the stimulus": trials.s, "the response": trials.x, "a covariate": given}
    for (name, first), (later, second) in itertools.combinations(signals.items(), 2):
        # Only columns that agree at the start of the first window are compared in full.
        for one, other in np.argwhere((first[0, :64, :, None] == second[0, :64, None, :]).all(axis=0)):
            if np.ptp(first[..., one]) and np.array_equal(first[..., one], second[..., other]):
                raise MlpwsError(
                    f"{later.capitalize()} is an exact copy of {name}; check which column is which."
                )
