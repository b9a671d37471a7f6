"""Fitting p(dose | z) where covariates are numbers. Whatever it misses is credited to the response."""

from dataclasses import replace

import numpy as np

from mlpws.io.context import Context
from mlpws.io.readers.trial_values import is_label
from mlpws.problems.doses.blending import posterior
from mlpws.problems.doses.conditioning import conditioned, numbers_of
from mlpws.problems.doses.fit import fit
from mlpws.problems.doses.plan import DoseDataset
from mlpws.problems.doses.score import score


def with_fitted_chances(data: DoseDataset, seed: int, context: Context) -> DoseDataset:
    """Return the data with each cell's chances of the doses told by its covariates, by models that never saw it.

    The covariates take the place of the response, and so get the same race among the same models.
    """
    cells = data.cells
    numbers = numbers_of(cells)
    if numbers is None or cells.conditioning is None:
        return data
    labels = {name: each for name, each in cells.given.items() if is_label(each)}
    by_covariates = conditioned(replace(cells, x=numbers, seconds=None, given=labels, conditioning=None))
    # These models get all the cells even where the others get fewer, since poorer ones would raise the estimate.
    as_response = replace(data, cells=by_covariates, may_train=np.ones(len(cells), bool), mixing=None)
    evidence = score(as_response, fit(as_response, seed, context), context, with_curve=False).evidence
    conditioning = cells.conditioning._replace(chances=posterior(evidence, cells.conditioning.chances))
    return replace(data, cells=replace(cells, conditioning=conditioning))
