"""Letting the chances of a table's paths depend on a trial's covariates, such as its plate, a cue or another cell."""

import itertools
from dataclasses import replace

import numpy as np
import scipy.optimize
import scipy.special

from mlpws.core.arrays import Flags, Floats
from mlpws.core.trials import Trials
from mlpws.models.laws.table import PathTable, TrialReader

# Of the square of a slope. Under the first, a standard deviation of a covariate is expected to change the odds by e^2.
# The many steps of a covariate's course each tell far less, and so need a larger one.
_PENALTIES = 0.25, 1.0, 4.0, 16.0, 64.0, 256.0
_STRETCHES = 1, 4, 16, 64, 256, 1024  # that are tried
_MOST_NUMBERS = 1024  # of all courses together, which is about as many as there are trials to learn from


def with_covariates(table: PathTable, train: Trials, validation: Trials) -> PathTable:
    """Fit the table's `slopes` by logistic regression on the covariates.

    Whatever these tell of the path, and the slopes miss, is credited to the response. So the validation trials choose
    how finely the course of a covariate is read, and then join the last fit.
    """
    both = Trials.joined([train, validation])
    if not (columns := _columns_with_course(both)):
        regression = _Regression(table, TrialReader(), both)
        return regression.fitted(_PENALTIES[0]) if regression.reads_anything else table
    is_played = _is_played(table, validation)

    def held_out_score(choice: tuple[_Regression, float]) -> float:
        regression, penalty = choice
        chances = regression.fitted(penalty).given(validation).probabilities
        return float(np.log(chances[is_played] + 1e-300).sum())

    regressions = [
        _Regression(table, each, train) for each in _readers(columns, both.whole_covariates.shape[1])
    ]
    best, penalty = max(itertools.product(regressions, _PENALTIES), key=held_out_score)
    return _Regression(table, best.reader, both).fitted(penalty)


def _columns_with_course(trials: Trials) -> tuple[int, ...]:
    """Return the covariates that change within a trial, and whose whole course may be read at its start.

    A directed quantity learns of a driven one only step by step, so the filter reads that instead. Any other can tell
    of the path only before the paths part, as a cue does.
    """
    changing = np.flatnonzero(np.ptp(trials.whole_covariates, axis=1).any(axis=0)).tolist()
    stepwise = trials.driving.columns if trials.driving and trials.echo is not None else ()
    return tuple(each for each in changing if each not in stepwise)


def _readers(columns: tuple[int, ...], steps: int) -> list[TrialReader]:
    """Return the readers that are tried on courses of so many steps, from the coarsest on."""
    counts = sorted({min(each, steps, max(_MOST_NUMBERS // len(columns), 1)) for each in _STRETCHES})
    with_spread = [TrialReader(columns, each, reads_spread=True) for each in counts if 2 * each <= steps]
    return [*(TrialReader(columns, each) for each in counts), *with_spread]


def _is_played(table: PathTable, trials: Trials) -> Flags:
    """Mark the path of each trial, `[trial, path]`."""
    played = trials.frame_values
    return np.column_stack([(played == each).all(axis=(1, 2)) for each in table.paths])


class _Regression:
    """The logistic regression of the path that was played on what one reader finds in these trials' covariates."""

    def __init__(self, table: PathTable, reader: TrialReader, trials: Trials) -> None:
        self.table, self.reader, self.is_played = table, reader, _is_played(table, trials)
        values, z = reader(trials), trials.covariates
        is_read = np.ptp(values, axis=0) > 0
        # A covariate's first value counts only if it stays so.
        is_read[: z.shape[2]] &= (z == z[:, :1]).all(axis=(0, 1))
        self.reads_anything = bool(is_read.any())
        self.mean, self.scale = values.mean(axis=0), np.where(is_read, values.std(axis=0), np.inf)
        self.rows = np.column_stack([np.ones(len(values)), (values - self.mean) / self.scale])
        self.is_course = np.arange(self.rows.shape[1]) > z.shape[2]

    def fitted(self, penalty: float) -> PathTable:
        """Return the table with the reader, and with the slopes that fit best under this penalty on a course."""
        table, rows, is_played = self.table, self.rows, self.is_played
        # The constant and the covariates of whole trials keep the mildest penalty.
        penalties = np.where(self.is_course, penalty, _PENALTIES[0]).repeat(len(table.paths))

        def loss(flat: Floats) -> tuple[float, Floats]:
            logs = scipy.special.log_softmax(
                np.log(table.probabilities) + rows @ flat.reshape(rows.shape[1], -1), axis=1
            )
            gradient = rows.T @ (np.exp(logs) - is_played)
            return penalties * flat @ flat / 2 - logs[is_played].sum(), penalties * flat + gradient.ravel()

        found = scipy.optimize.minimize(loss, np.zeros_like(penalties), jac=True, method="L-BFGS-B")
        weights = found.x.reshape(rows.shape[1], -1)
        slopes = weights[1:] / self.scale[:, None]
        return replace(table, slopes=np.vstack([weights[0] - self.mean @ slopes, slopes]), reader=self.reader)
