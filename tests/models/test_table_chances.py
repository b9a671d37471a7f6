"""What a driven covariate tells of which of a few whole paths was played, against Bayes's rule."""

import numpy as np
import pytest
import scipy.special
import scipy.stats

from mlpws.core.trials import Driving, Trials
from mlpws.models.laws.table import PathTable
from mlpws.models.solvers.laws.table_chances import with_covariates

PATHS = np.random.default_rng(0).normal(size=(3, 40, 1))
# The mean and the standard deviation of the covariate under each path.
COVARIATES = {
    "follows every step": (0.3 * PATHS, np.ones_like(PATHS)),
    "has a level for each path": (np.array([-0.2, 0, 0.2])[:, None, None] + 0 * PATHS, np.ones_like(PATHS)),
    "has a spread for each path": (0 * PATHS, np.array([1, 1.25, 1.6])[:, None, None] + 0 * PATHS),
}


@pytest.mark.parametrize("kind", COVARIATES)
def test_the_table_learns_most_of_what_a_covariate_tells(kind):
    rng, (means, spreads) = np.random.default_rng(1), COVARIATES[kind]
    played = rng.integers(3, size=3000)
    z = rng.normal(means[played], spreads[played])
    trials = Trials(PATHS[played], z, np.arange(len(z)), z=z, driving=Driving((0,), 1, 1))
    table = with_covariates(PathTable(PATHS, np.full(3, 1 / 3)), trials[:800], trials[800:1000])

    by_bayes = scipy.special.softmax(scipy.stats.norm.logpdf(z[:, None], means, spreads).sum(axis=(2, 3)), 1)
    learned, best = (
        np.log(3 * each[np.arange(1000, 3000), played[1000:]]).mean()
        for each in (table.given(trials).probabilities, by_bayes)
    )
    # The 80 free slopes of the finest reading lose 80 / 2000 nats to the noise of 1000 trials. Twice that is allowed.
    assert learned > best - 0.08
    assert best > 0.2
