import numpy as np
import pytest
import scipy.stats
import torch

from mlpws.channels.architecture import output_for
from mlpws.channels.outputs import Bernoulli, Gaussian, Poisson
from mlpws.errors import MlpwsError


@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_gaussian_is_the_stated_multivariate_normal(rank):
    generator, output, count = torch.Generator().manual_seed(rank), Gaussian(4, rank), 40_000
    raw = 0.5 * torch.randn(output.n_parameters, generator=generator)
    scale, factors = np.diag(raw[4:8].exp()), raw[8:].sinh().reshape(4, rank).numpy()
    covariance = scale @ (np.eye(4) + factors @ factors.T) @ scale
    values = output.sample(raw.expand(count, -1), generator)
    expected = scipy.stats.multivariate_normal(raw[:4], covariance).logpdf(values[:50])
    np.testing.assert_allclose(output.log_prob(raw, values[:50]), expected, atol=1e-4)
    stderr = np.sqrt((np.outer(np.diag(covariance), np.diag(covariance)) + covariance**2) / count)
    assert (np.abs(np.cov(values.T) - covariance) < 4.5 * stderr).all()


def test_count_distributions_match_scipy():
    raw, counts = torch.tensor([-3.0, 0.2, 2.0]), torch.tensor([0.0, 1.0, 9.0])
    assert Poisson(3).log_prob(raw, counts) == pytest.approx(
        scipy.stats.poisson.logpmf(counts, raw.exp()).sum(), abs=1e-5
    )
    flags = counts.clamp(max=1)
    expected = scipy.stats.bernoulli.logpmf(flags, raw.sigmoid()).sum()
    assert Bernoulli(3).log_prob(raw, flags) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("values", "output"),
    [
        ([0, 1, 1], "bernoulli"),
        ([0, 3, 1], "poisson"),
        ([0, 0.5, 1], "gaussian"),
        ([-1, 1, 1], "gaussian"),
        ([2000, 2051, 1990], "gaussian"),
    ],
)
def test_the_output_follows_the_kind_of_values(values, output):
    assert output_for("auto", [np.reshape(values, (1, 3, 1))]) == output


def test_an_output_that_cannot_produce_the_data_is_refused():
    with pytest.raises(MlpwsError, match="0 or 1"):
        output_for("bernoulli", [np.zeros((1, 3, 1)), np.full((1, 3, 1), 2.0)])
