"""The outputs' kernels, against their formulas in double precision."""

import numpy as np
import pytest
import torch

from mlpws.models.outputs.basic import Bernoulli, Gaussian, Output, Poisson
from mlpws.models.outputs.coded import Hidden
from mlpws.models.outputs.flexible import NegativeBinomial, Student

OUTPUTS = {type(each).__name__: each for each in (Bernoulli(2), Poisson(2), NegativeBinomial(2), Student(2))}
OUTPUTS |= {form: Hidden(2, form) for form in ("skewed", "discretised", "censored", "inflated")}
for_all = pytest.mark.parametrize("output", OUTPUTS.values(), ids=OUTPUTS)


def drawn(output, *shape):
    """Parameters, some beyond their limits, and values from somewhat other ones."""
    generator = torch.Generator().manual_seed(0)
    raw, error = torch.randn((2, *shape, output.n_parameters), generator=generator)
    return 1.5 * raw, output.sample(1.5 * raw + error / 2, generator)


def assert_close(found, expected):
    """Single precision costs the formula itself 2e-4 at its worst sample."""
    errors = ((found - expected).abs() / (1 + expected.abs())).numpy()
    assert np.median(errors) < 2e-6
    assert errors.max() < 1e-3


@pytest.mark.parametrize("output", [*OUTPUTS.values(), Gaussian(2)], ids=[*OUTPUTS, "Gaussian"])
def test_scores_and_slopes_are_those_of_the_formula(output):
    raw, values = drawn(output, 3001)
    expected = Output.scores(output, raw.double(), values.double())
    is_possible = (expected[0] > -400).all(dim=1)  # beyond 30 standard deviations, all are cut off
    assert is_possible.float().mean() > 0.98
    for found, exact in zip(output.scores(raw, values), expected, strict=True):
        assert_close(found[is_possible], exact[is_possible])


@for_all
@pytest.mark.parametrize("shapes", [((7, 5), (7, 1)), ((1, 5), (7, 5)), ((), (4,)), ((), ())])
def test_a_loss_reaches_the_parameters_whichever_way_they_broadcast(output, shapes):
    raw, values = drawn(output, *shapes[0])[0] / 5, drawn(output, 1, *shapes[1])[1][0].clamp(-2, 2)
    found = []
    for dtype in (torch.float32, torch.float64):
        log_probs = output.log_probs(own := raw.to(dtype).requires_grad_(), values.to(dtype))
        loss = (log_probs * torch.arange(log_probs.numel()).view(log_probs.shape).cos()).sum()
        found.append([log_probs.detach(), *torch.autograd.grad(loss, own)])
    torch.testing.assert_close(*found, rtol=1e-4, atol=1e-4, check_dtype=False)


@for_all
def test_a_fit_that_has_diverged_gets_no_finite_score(output):
    raw, values = drawn(output, 2 * output.n_parameters)
    raw[: output.n_parameters].fill_diagonal_(torch.nan)
    assert output.log_prob(raw, values).isnan().tolist() == [*[True] * raw.shape[1], *[False] * raw.shape[1]]


@pytest.mark.parametrize("output", [Poisson(1), NegativeBinomial(1)])
def test_a_count_under_zero_has_no_chance_unless_it_is_only_rounded(output):
    counts = torch.tensor([0, -1e-4, -1, -2, -7, -1000])[:, None]
    found = output.log_prob(torch.zeros(output.n_parameters), counts)
    assert abs(found[1] - found[0]) < 1e-3
    assert found[2:].isneginf().all()


def test_the_chances_of_all_levels_sum_to_one():
    output, levels = Hidden(1, "discretised"), torch.linspace(-1, 1, 5)[:, None]
    chances = output.log_prob(drawn(output, 500, 1)[0], levels).exp()
    np.testing.assert_allclose(chances.sum(dim=1), 1, atol=1e-5)


@pytest.mark.parametrize("distance", [5.0, 12.0, 25.0])
def test_a_far_tail_keeps_its_digits(distance):
    output = Hidden(1, "censored")
    raw = torch.tensor([[distance - 1, 0, -3, 0], [1 - distance, 0, -3, 0]])
    values = torch.tensor([[-1.0], [1.0]])
    expected = output.formula(raw.double(), values.double())
    assert expected.max() < -0.45 * distance**2
    np.testing.assert_allclose(output.log_probs(raw, values), expected, rtol=1e-4)
