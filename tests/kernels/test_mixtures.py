import numpy as np
import pytest
import scipy.special
import torch

from mlpws.kernels import elementary
from mlpws.kernels.mixtures import mixture_quantiles
from mlpws.models.outputs.peaked import Peaked


@pytest.mark.parametrize(
    ("name", "truth", "values"),
    [
        ("exp", np.exp, np.linspace(-80, 80, 1001)),
        ("log", np.log, np.exp(np.linspace(-80, 80, 1000) ** 3 / 6400)),
        ("tail_ratio", lambda z: scipy.special.erfcx(z / 2**0.5) / 2, np.linspace(0, 40, 1001)),
    ],
)
def test_elementary_functions_are_good_to_single_precision(name, truth, values):
    values = values.astype(np.float32)
    found = [getattr(elementary, name)(each) for each in values]
    np.testing.assert_allclose(found, truth(values.astype(float)), rtol=3e-6)


def test_a_mixtures_quantile_is_that_of_its_noise():
    rng = np.random.default_rng(0)
    logits, means, log_scales = rng.normal(size=(3, 3, 5000)) * np.array([3, 3, 1.5])[:, None, None]
    parts = np.float32([scipy.special.log_softmax(logits, axis=0), means, log_scales])
    noise = np.float32(rng.uniform(-1, 1, 5000) ** 3 * 11)
    values, (log_weights, means, log_scales) = mixture_quantiles(*parts, noise), parts.astype(float)
    standard = np.sign(noise) * (means - values) / np.exp(log_scales)
    tails = scipy.special.logsumexp(log_weights + scipy.special.log_ndtr(standard), axis=0)
    np.testing.assert_allclose(-scipy.special.ndtri_exp(tails), np.abs(noise), atol=1e-4)


@pytest.mark.parametrize(("exact", "components"), [(0, 3), (2, 3), (3, 0)])
def test_scores_and_slopes_are_those_of_the_formula(exact, components):
    generator, output = torch.Generator().manual_seed(0), Peaked(2, exact, components)
    raw = (3 * torch.randn(300, output.n_parameters, generator=generator)).requires_grad_()
    marks = torch.randint(-1, 2, (300, 2, exact), generator=generator).float()
    marks[..., :1] = marks[..., :1] if components else 1
    values = torch.cat([torch.randn(300, 2, 2, generator=generator), marks], dim=-1)

    logits, means, log_scales = (
        raw.double().view(300, 2, -1).split([exact + components, components, components], -1)
    )
    missing = torch.nn.functional.pad(marks < 0, (0, components))
    of_exact, weights = logits.masked_fill(missing, -torch.inf).log_softmax(-1).split([exact, components], -1)
    smooth = weights + torch.distributions.Normal(means, log_scales.clamp(-7, 7).exp()).log_prob(
        values[..., :1]
    )
    terms = (
        (of_exact - values[..., 1:2]).where(marks > 0, -1e30),
        smooth.where(~(marks > 0).any(-1, True), -1e30),
    )
    expected = torch.cat(terms, dim=-1).logsumexp(-1).sum(-1)

    found = output.log_prob(raw, values)
    torch.testing.assert_close(found, expected.float(), rtol=2e-5, atol=2e-5)
    slopes = [torch.autograd.grad(each.sum(), raw)[0] for each in (found, expected)]
    torch.testing.assert_close(*slopes, rtol=1e-3, atol=1e-4)
