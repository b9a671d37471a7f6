"""The step of a column of times, its jumps, and whether it is even."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.io.readers.signals.trials import TrialSpans

JUMP = 1.5  # steps; a longer interval is a gap
JITTER = 0.01  # steps by which a time may always miss the grid
COARSEST_ROUNDING = 0.35  # steps; beyond this, rounding cannot be told from a lost sample
DT_TOLERANCE = 0.005  # lets 0.0333 stand for 1/30
# Beyond these, long intervals are another sampling rate and not gaps.
MOST_JUMPS = 0.2
MOST_JUMPS_IN_A_ROW = 8
DAY = 86_400.0


@dataclass(frozen=True)
class Clock:
    """All in the unit of the times."""

    step: float
    step_error: float
    jumps: NDArray[np.bool_]  # [step]: a gap lies just before this one
    deviation: float  # the farthest that a time lies from an even grid
    worst_row: int
    resolution: float  # to which the times were rounded

    def require_even(self, label: str, trials: TrialSpans, jitter: float = JITTER) -> None:
        if self.deviation > max(jitter * self.step, min(self.resolution, COARSEST_ROUNDING * self.step)):
            raise MlpwsError(
                f"Sampling is uneven: {label} is {self.deviation / self.step:.0%} of a step off an even grid "
                f"at {trials.place(self.worst_row)}; resample the recording evenly."
            )

    def agreed_dt(self, seconds: float, dt: float | None, label: str, key: str) -> float:
        """The step in seconds, given `seconds` in a unit of the times."""
        step = float(f"{self.step * seconds:.12g}")
        if dt is not None and abs(dt - step) > max(DT_TOLERANCE * step, self.step_error * seconds):
            raise MlpwsError(
                f"{key} is {dt:g} s but {label} advances by {step:g} s a step; correct it or leave it out."
            )
        return dt or step


def measure_clock(times: Floats, trials: TrialSpans, label: str, remedy: str) -> Clock:
    """`times` may hold NaN, which breaks a run as the start of a trial does."""
    intervals = np.diff(times, prepend=np.nan)
    first_steps = trials.first_steps()
    require_increasing(times, trials, label, remedy)
    intervals[first_steps] = np.nan
    known = intervals[~np.isnan(intervals)]
    if known.size == 0:
        raise MlpwsError(f"{label} has no two times in a row within a trial; {remedy}.")
    usual = float(np.quantile(known, 0.5, method="lower"))
    jumps = intervals > JUMP * usual * (1 + 1e-6)
    jump_rows = np.flatnonzero(jumps)
    reach = MOST_JUMPS_IN_A_ROW
    if (
        len(jump_rows) > max(2, MOST_JUMPS * known.size)
        or (jump_rows[reach:] - jump_rows[:-reach] == reach).any()
    ):
        raise MlpwsError(
            f"Sampling is uneven: {label} mostly advances by {usual:g} but by far more {len(jump_rows)} times, "
            f"first at {trials.place(jump_rows[0])}; resample the recording evenly."
        )
    rows = np.flatnonzero(~np.isnan(times))
    step, residuals, longest = _fit_grid(times[rows], (jumps | np.isnan(intervals))[rows])
    worst = int(np.abs(residuals).argmax())
    deviation = abs(float(residuals[worst]))
    error = 2 * max(deviation, float(np.spacing(np.abs(times[rows]).max()))) / (longest - 1) + 1e-12 * step
    shortest = next(
        r for r in (float(f"{step:.{digits}e}") for digits in range(17)) if abs(r - step) <= error
    )
    return Clock(shortest, 2 * error, jumps, deviation, int(rows[worst]), _resolution(times[rows]))


def intervals_within(times: Floats, trials: TrialSpans) -> Floats:
    intervals = np.diff(times, prepend=np.nan)[~trials.first_steps()]
    return np.asarray(intervals[~np.isnan(intervals)])


def has_no_step(times: Floats, trials: TrialSpans) -> bool:
    """Whether these are the times of events: unlike a clock that loses samples they have no usual interval, and
    unlike one that jitters they stray from every grid."""
    intervals = intervals_within(times, trials)
    if len(intervals) < 2 or (intervals < 0).any():
        return False
    usual = np.quantile(intervals, 0.5, method="lower")
    if np.mean(np.abs(intervals - usual) <= 0.1 * usual) >= 0.5:
        return False
    rows = np.flatnonzero(~np.isnan(times))
    step, residuals, _ = _fit_grid(times[rows], np.diff(np.cumsum(trials.first_steps())[rows], prepend=0) > 0)
    return bool(np.abs(residuals).max() > step)


def calendar_steps(seconds: Floats) -> Floats | None:
    """Dates as a count of months or of business days, if they go by those. Such steps differ in their seconds."""
    known = ~np.isnan(seconds)
    if known.sum() < 3 or not 0.9 * DAY < (usual := np.median(np.diff(seconds[known]))) < 360 * DAY:
        return None
    days = (seconds[known] // DAY).astype("datetime64[D]")
    months, steps = days.astype("datetime64[M]").astype(int), np.full(len(seconds), np.nan)
    # Months have 28 to 31 days, and a weekend can move the first or last business day by two more.
    lengths = np.diff(days).astype(int)
    if usual > 28 * DAY and np.ptp(lengths) and np.ptp(days.astype(int) - 30.436875 * months) < 7:
        steps[known] = months
    elif usual < 1.1 * DAY and np.is_busday(days).all() and np.ptp(days).astype(int) > 7:
        steps[known] = np.busday_count(days[0], days)
    else:
        return None
    return steps


def require_increasing(
    times: Floats, trials: TrialSpans, label: str, remedy: str, may_tie: bool = False
) -> None:
    rows = np.flatnonzero(~np.isnan(times))
    intervals = np.diff(times[rows])
    wrong = (intervals < 0 if may_tie else intervals <= 0) & (
        np.diff(np.cumsum(trials.first_steps())[rows]) == 0
    )
    if wrong.any():
        before, row = rows[wrong.argmax()], rows[wrong.argmax() + 1]
        repeats = times[before] == times[row]
        fault = "repeats" if repeats else f"goes backward from {times[before]:.15g} to"
        cure = "remove duplicate rows, save more digits" if repeats else "sort the rows"
        raise MlpwsError(
            f"The time in {label} {fault} {times[row]:.15g} at {trials.place(row)}; {cure}, or {remedy}."
        )


def _fit_grid(times: Floats, begins_run: NDArray[np.bool_]) -> tuple[float, Floats, int]:
    """Least squares, with one step for all runs and an offset for each. Also gives the longest run."""
    starts = np.flatnonzero(begins_run)
    lengths = np.diff(starts, append=len(times))
    position = np.arange(len(times)) - np.repeat(starts + (lengths - 1) / 2, lengths)
    elapsed = times - np.repeat(times[starts], lengths)
    elapsed -= np.repeat(np.add.reduceat(elapsed, starts) / lengths, lengths)
    step = float((position * elapsed).sum() / (position * position).sum())
    return step, elapsed - step * position, int(lengths.max())


def _resolution(times: Floats) -> float:
    """The last printed digit of the largest times, which have the fewest decimals under `%g`."""
    largest = float(np.abs(times).max())
    top = times[np.abs(times) >= 10 ** np.floor(np.log10(largest))]
    sample = (top if len(top) >= 10 else times)[-1000:]
    floor = 4 * float(np.spacing(largest))
    digit = next((10.0**-d for d in range(13) if np.abs(sample - sample.round(d)).max() <= floor), floor)
    is_single = largest < 1e38 and digit < 1 and (sample.astype(np.float32) == sample).all()
    return max(digit, floor, float(np.spacing(np.float32(largest))) if is_single else 0.0)
