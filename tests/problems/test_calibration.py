"""The promises of an estimate, over many small recordings. Their limits come from the binomial law."""

import numpy as np
import pytest
import scipy.stats

import mlpws
from tests import recordings


def at_most(count, chance):
    """Return the number of events that is exceeded in only one run of a thousand."""
    return scipy.stats.binom.isf(1e-3, count, chance)


def linear(seed, gain):
    """Estimate the information of white noise through noise, in one small draw."""
    s, noise = np.random.default_rng(seed).normal(size=(2, 60, 12))
    return mlpws.estimate(s, gain * s + noise, seed=seed, n_train=24, n_val=6, rate_start=0)


def test_the_bound_survives_the_race_and_the_errors_cover():
    results = [linear(seed, 1.0) for seed in range(24)]
    rates, errors = np.array([(each.rate_bits, each.rate_bits_stderr) for each in results]).T
    assert 0.45 < rates.mean() < 0.5 + 3 * errors.mean() / np.sqrt(len(rates))
    assert (np.abs(rates - rates.mean()) > 2 * errors).sum() <= at_most(len(rates), 0.05)
    assert scipy.stats.chi2.sf(np.square((rates - rates.mean()) / errors).sum(), len(rates) - 1) > 1e-3


def test_no_information_is_seldom_significant():
    results = [linear(seed, 0.0) for seed in range(100, 116)]
    assert sum(each.p_value < 0.05 for each in results) <= at_most(len(results), 0.05)
    assert np.mean([each.mi for each in results]) <= 3 * scipy.stats.sem([each.mi for each in results])
    assert "yes" not in {each.trust for each in results if each.p_value > 0.05}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [recordings.independent, recordings.independent_spikes])
def test_cross_fitted_nulls_are_seldom_significant(kind):
    p_values = np.array(
        [mlpws.estimate(*kind(np.random.default_rng(seed), 1500)[:2]).p_value for seed in range(50)]
    )
    assert (p_values < 0.05).sum() <= at_most(50, 0.05)
