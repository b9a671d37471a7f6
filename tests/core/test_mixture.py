import numpy as np
import pytest
import scipy.stats

from mlpws.problems.series.scoring.mixing import mixed, mixing_weights, with_floor


def scores_of(values, *means):
    """Against normal marginals about these means, for a channel whose likelihood is 1."""
    return -scipy.stats.norm.logpdf(values, np.c_[list(means)])


def test_the_weights_are_those_that_made_the_data():
    rng = np.random.default_rng(0)
    values = rng.normal(rng.choice([0, 8], 2000, p=[0.3, 0.7]))
    weights = mixing_weights(scores_of(values, 0, 8, -20))
    assert weights == pytest.approx([0.3, 0.7, 0], abs=4 * (0.21 / 2000) ** 0.5)
    assert weights[2] == 0


def test_a_copy_of_the_law_and_a_missing_marginal_get_no_weight():
    scores = scores_of(np.random.default_rng(0).normal(size=50), 0, 0, 0)
    scores[2] = np.inf
    assert list(mixing_weights(scores)) == [1, 0, 0]


def test_the_mixed_score_is_that_of_the_summed_marginals():
    scores = np.array([[np.log(2)], [np.log(8)], [np.inf]])
    assert mixed(scores, np.array([[0.5], [0.5], [0]])) == pytest.approx(-np.log(0.5 / 2 + 0.5 / 8))


def test_a_trial_in_which_the_channel_fails_costs_a_further_marginal_only_so_much():
    scores = np.array([[40.0, -30.0], [-500.0, -500.0], [np.inf, np.inf]])
    found = mixed(with_floor(scores), np.array([[0.5], [0.5], [0.0]]))
    np.testing.assert_allclose(found, [-14 + np.log(2), -30 + np.log(2)], atol=1e-6)
