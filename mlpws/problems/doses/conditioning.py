"""The information about the dose given covariates z, such as the plate: I >= E[ ln q(dose | x, z) - ln p(dose | z) ].

Labels part the cells into *strata*, and p(dose | z) is then the share of a dose in its stratum. For numbers,
`chances.py` has to fit it. The models read the response less what a regression on the covariates explains.
"""

from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats, Integers, standardised
from mlpws.core.dose_cells import Conditioning, DoseCells
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.trial_values import indicators, is_label
from mlpws.problems.doses.components import Components

_CELLS_A_REGRESSOR = 10  # so that the regression adds a tenth to the noise at most
_RIDGE = 1.0  # in cells; it settles what the dose and a covariate could both explain


def conditioned(cells: DoseCells) -> DoseCells:
    """Return the cells with what the models need of their covariates, if they have any."""
    if not cells.given:
        return cells
    labels = [each for each in cells.given.values() if is_label(each)]
    combinations = np.column_stack(
        [np.zeros_like(cells.dose), *labels]
    )  # the zeros serve if there is no label
    strata = np.unique(combinations, axis=0, return_inverse=True)[1].ravel()
    counts = indicators(strata).T @ np.eye(len(cells.doses))[cells.dose]
    if (np.count_nonzero(counts, axis=1) == 1).all():
        raise MlpwsError(
            "The covariates tell every cell's dose, so nothing is left for the response to tell. Wells that each got "
            f"one dose belong in {Option('dataset.group')}, and not in {Option('dataset.given')}."
        )
    regressors = indicators(strata)[:, 1:]
    if (numbers := numbers_of(cells)) is not None:
        components = Components.fitted(numbers, logarithmic=False).of(numbers)
        is_real = components.std(axis=0) > 1e-6
        most = max(len(cells) // _CELLS_A_REGRESSOR, 1)
        regressors = np.hstack([regressors, standardised(components[:, is_real][:, :most])])
    shares = counts / counts.sum(axis=1, keepdims=True)
    return replace(cells, conditioning=Conditioning(strata, regressors, shares[strata]))


def numbers_of(cells: DoseCells) -> Floats | None:
    """Return the covariates that are no labels, laid out as one reading of many features. None if there are none."""
    numbers = [each.reshape(len(cells), 1, -1) for each in cells.given.values() if not is_label(each)]
    return np.concatenate(numbers, axis=2) if numbers else None


def slopes_on(regressors: Floats, values: Floats, dose: Integers) -> Floats:
    """Return how `[cell, column]` values change with the regressors among cells of one dose, `[regressor, column]`."""
    doses = indicators(dose)
    centred = regressors - doses @ (doses.T @ regressors / doses.sum(axis=0)[:, None])
    return np.asarray(
        np.linalg.solve(centred.T @ centred + _RIDGE * np.eye(centred.shape[1]), centred.T @ values)
    )


def less_covariates(rows: Floats, cells: DoseCells) -> Floats:
    """Return the cells' `[cell, reading]` rows less what their covariates explain. Gaps stay gaps."""
    if cells.conditioning is None:
        return rows
    regressors = cells.conditioning.regressors
    is_read = ~np.isnan(rows)
    doses = indicators(cells.dose)
    means = doses.T @ np.nan_to_num(rows) / (doses.T @ is_read).clip(min=1)
    return rows - regressors @ slopes_on(regressors, np.where(is_read, rows, doses @ means), cells.dose)
