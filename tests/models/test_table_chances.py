"""What a covariate tells of which of a few whole paths was played, against Bayes's rule."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.special
import scipy.stats

import mlpws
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
    trials = Trials(PATHS[played], z, np.arange(len(z)), z=z)
    table = with_covariates(PathTable(PATHS, np.full(3, 1 / 3)), trials[:800], trials[800:1000])

    by_bayes = scipy.special.softmax(scipy.stats.norm.logpdf(z[:, None], means, spreads).sum(axis=(2, 3)), 1)
    learned, best = (
        np.log(3 * each[np.arange(1000, 3000), played[1000:]]).mean()
        for each in (table.given(trials).probabilities, by_bayes)
    )
    # The 80 free slopes of the finest reading lose 80 / 2000 nats to the noise of 1000 trials. Twice that is allowed.
    assert learned > best - 0.08
    assert best > 0.2


def test_a_directed_quantity_reads_a_cue_at_the_start_but_no_driven_covariate():
    rng = np.random.default_rng(2)
    played = rng.integers(3, size=300)
    cue = np.where(np.arange(40)[:, None] == 1, 3.0 * played[:, None, None], 0)
    z = rng.normal(np.concatenate([cue, 3 * PATHS[played]], axis=2))
    trials = Trials(PATHS[played], z, np.arange(300), z=z, echo=z, driving=Driving((1,), 1, 1))
    table = with_covariates(PathTable(PATHS, np.full(3, 1 / 3)), trials[:200], trials[200:250])

    chances = table.given(trials[250:]).probabilities
    assert (chances.argmax(axis=1) == played[250:]).mean() > 0.7  # the cue allows 0.91, and guessing a third
    without_driven = replace(trials[250:], z=z[250:] * [1, 0])
    np.testing.assert_allclose(table.given(without_driven).probabilities, chances)


@pytest.mark.parametrize("function", [mlpws.estimate, mlpws.transfer_entropy])
def test_a_response_adds_nothing_to_a_cue_that_names_the_path(function):
    rng = np.random.default_rng(3)
    played, steps = rng.integers(2, size=200), np.arange(12)
    s = PATHS[played, :12, 0] * (steps > 3)
    x, cue = rng.normal(np.roll(s, 1, axis=1) * (steps > 0)), rng.normal(np.outer(played, 10 * (steps == 1)))
    result = function(s, x, given=cue, layout=["trial", "time"], model="glm", cross_fit=False)
    assert result.mi < 0.05  # without the cue, it is nearly ln 2
