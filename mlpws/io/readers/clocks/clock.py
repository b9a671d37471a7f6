"""Measuring a column of times: its step, its jumps, and whether it is even.

A run is a stretch of times with no jump, NaN or new trial in it. A `label` names the times in errors, and a
`remedy` ends the error for times that do not increase.
"""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Flags, Floats
from mlpws.core.errors import MlpwsError
from mlpws.io.readers.parsing.names import SECONDS_IN
from mlpws.io.readers.signals.trials import TrialSpans

JUMP = 1.5  # steps; a longer interval is a gap
JITTER = 0.01  # steps by which a time may always miss the grid
COARSEST_ROUNDING = 0.35  # steps; beyond this, rounding cannot be told from a lost sample
DT_TOLERANCE = 0.005  # lets 0.0333 stand for 1/30
# Beyond these two limits, long intervals are another sampling rate and not gaps.
MOST_JUMPS = 0.2  # of all intervals
MOST_JUMPS_IN_A_ROW = 8
DAY = SECONDS_IN["d"]
_MONTH = 30.436875  # days, on average


@dataclass(frozen=True)
class Clock:
    """What was measured of a column of times, all in the unit of those times."""

    step: float
    step_error: float  # by which the true step may differ
    jumps: Flags  # [step]: a gap lies just before this one
    deviation: float  # the farthest that a time lies from an even grid
    worst_row: int  # of that time
    resolution: float  # to which the times were rounded

    def require_even(self, label: str, trials: TrialSpans, jitter: float = JITTER) -> None:
        """Refuse times that miss an even grid by more than their rounding, and than `jitter` steps."""
        if self.deviation > max(jitter * self.step, min(self.resolution, COARSEST_ROUNDING * self.step)):
            raise MlpwsError(
                f"Sampling is uneven: {label} is {self.deviation / self.step:.0%} of a step off an even grid "
                f"at {trials.place(self.worst_row)}; resample the recording evenly."
            )

    def agreed_dt(self, seconds: float, dt: float | None, label: str, key: str) -> float:
        """Return the step in seconds, given the `seconds` in a unit of the times.

        A `dt` that the user set as `key` is returned in its place, and refused if the two differ.
        """
        step = float(f"{self.step * seconds:.12g}")
        if dt is not None and abs(dt - step) > max(DT_TOLERANCE * step, self.step_error * seconds):
            raise MlpwsError(
                f"{key} is {dt:g} s but {label} advances by {step:g} s a step; correct it or leave it out."
            )
        return dt or step


def measure_clock(times: Floats, trials: TrialSpans, label: str, remedy: str) -> Clock:
    """Measure the step of increasing times, and find their jumps. They may hold NaN."""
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
    # Of the steps within that error, the one with the fewest digits is the likeliest to be meant.
    roundings = (float(f"{step:.{digits}e}") for digits in range(17))
    shortest = next(each for each in roundings if abs(each - step) <= error)
    return Clock(shortest, 2 * error, jumps, deviation, int(rows[worst]), _resolution(times[rows]))


def intervals_within(times: Floats, trials: TrialSpans) -> Floats:
    """Return the intervals between successive times of the same trial."""
    intervals = np.diff(times, prepend=np.nan)[~trials.first_steps()]
    return np.asarray(intervals[~np.isnan(intervals)])


def has_no_step(times: Floats, trials: TrialSpans) -> bool:
    """Say whether these are the times of events, and not of samples.

    Unlike a clock that loses samples they have no usual interval, and unlike one that jitters they stray from every
    grid.
    """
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
    """Return dates as a count of months or of business days, which differ in their seconds; None for other times."""
    known = ~np.isnan(seconds)
    if known.sum() < 3:
        return None
    usual = np.median(np.diff(seconds[known]))
    if not 0.9 * DAY < usual < 360 * DAY:
        return None
    days = (seconds[known] // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]").astype(int)
    steps = np.full(len(seconds), np.nan)
    # Months have 28 to 31 days, and a weekend can move the first or last business day by two more.
    lengths = np.diff(days).astype(int)
    if usual > 28 * DAY and np.ptp(lengths) and np.ptp(days.astype(int) - _MONTH * months) < 7:
        steps[known] = months
    elif usual < 1.1 * DAY and np.is_busday(days).all() and np.ptp(days).astype(int) > 7:
        steps[known] = np.busday_count(days[0], days)
    else:
        return None
    return steps


def require_increasing(
    times: Floats, trials: TrialSpans, label: str, remedy: str, may_tie: bool = False
) -> None:
    """Refuse times that go backward within a trial, or that repeat, unless they `may_tie`."""
    rows = np.flatnonzero(~np.isnan(times))
    intervals = np.diff(times[rows])
    is_in_one_trial = np.diff(np.cumsum(trials.first_steps())[rows]) == 0
    wrong = is_in_one_trial & (intervals < 0 if may_tie else intervals <= 0)
    if wrong.any():
        before, row = rows[wrong.argmax()], rows[wrong.argmax() + 1]
        repeats = times[before] == times[row]
        fault = "repeats" if repeats else f"goes backward from {times[before]:.15g} to"
        cure = "remove duplicate rows, save more digits" if repeats else "sort the rows"
        raise MlpwsError(
            f"The time in {label} {fault} {times[row]:.15g} at {trials.place(row)}; {cure}, or {remedy}."
        )


def _fit_grid(times: Floats, begins_run: Flags) -> tuple[float, Floats, int]:
    """Fit one step for all runs and an offset for each, by least squares.

    Return the step, each time's distance from the grid, and the length of the longest run.
    """
    starts = np.flatnonzero(begins_run)
    lengths = np.diff(starts, append=len(times))
    position = np.arange(len(times)) - np.repeat(starts + (lengths - 1) / 2, lengths)
    elapsed = times - np.repeat(times[starts], lengths)
    elapsed -= np.repeat(np.add.reduceat(elapsed, starts) / lengths, lengths)
    step = float((position * elapsed).sum() / (position * position).sum())
    return step, elapsed - step * position, int(lengths.max())


def _resolution(times: Floats) -> float:
    """Return the last printed digit of the largest times, which have the fewest decimals under `%g`."""
    largest = float(np.abs(times).max())
    top = times[np.abs(times) >= 10 ** np.floor(np.log10(largest))]
    sample = (top if len(top) >= 10 else times)[-1000:]
    floor = 4 * float(np.spacing(largest))
    digit = next((10.0**-d for d in range(13) if np.abs(sample - sample.round(d)).max() <= floor), floor)
    is_single = largest < 1e38 and digit < 1 and (sample.astype(np.float32) == sample).all()
    return max(digit, floor, float(np.spacing(np.float32(largest))) if is_single else 0.0)
