import numpy as np
import pytest
import scipy.stats
import torch

from mlpws.core.errors import MlpwsError
from mlpws.models.outputs.basic import Bernoulli, Gaussian, Output, Poisson
from mlpws.models.outputs.coded import Categorical
from mlpws.models.outputs.coupling import Coupling
from mlpws.models.outputs.flexible import JointStudent, NegativeBinomial, Student
from mlpws.models.outputs.kinds import kinds_of, output_choices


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


def test_student_is_the_stated_distribution():
    raw = torch.tensor([1.0, 0.5, -0.6])
    law = scipy.stats.t(5 * np.exp(-0.6), 1, np.exp(0.5))
    values = Student(1).sample(raw.expand(20_000, -1), torch.Generator().manual_seed(0))
    assert scipy.stats.kstest(values.ravel(), law.cdf).pvalue > 1e-3
    np.testing.assert_allclose(Student(1).log_prob(raw, values), law.logpdf(values.ravel()), atol=1e-4)


NORMAL = np.random.default_rng(0).normal(size=2000)


@pytest.mark.parametrize(
    ("values", "outputs"),
    [
        (NORMAL > 1, "bernoulli"),
        (np.sign(NORMAL), "bernoulli"),
        (np.round(np.abs(NORMAL).round() / 0.0156, 3), "poisson negative_binomial discretised categorical"),
        (2000 + (30 * NORMAL).round(), "gaussian discretised"),
        (np.exp(NORMAL.round()), "categorical"),
        (NORMAL.clip(max=2), "censored inflated"),
        (NORMAL * (np.roll(NORMAL, 1) > 0), "inflated"),
        (NORMAL, "gaussian student skewed mixture"),
    ],
)
def test_the_outputs_follow_the_kind_of_values(values, outputs):
    assert output_choices("auto", kinds_of(values[:, None] * 1.0)) == [(name,) for name in outputs.split()]


@pytest.mark.parametrize("output", ["bernoulli", "poisson", "categorical", "discretised", "inflated"])
def test_an_output_that_cannot_produce_the_data_is_refused(output):
    with pytest.raises(MlpwsError, match=f"model.output={output} needs"):
        output_choices(output, kinds_of(NORMAL[:, None]))


def test_joint_student_is_the_multivariate_t_distribution():
    location, scale = np.array([0.5, -1, 2]), np.array([1, 2, 0.5])
    raw = torch.tensor(np.r_[location, np.log(scale), np.full(3, np.log(3 / 5))])
    values = (law := scipy.stats.multivariate_t(location, np.diag(scale**2), 3, seed=0)).rvs(50)
    np.testing.assert_allclose(JointStudent(3).log_prob(raw, torch.tensor(values)), law.logpdf(values))


def test_joint_students_slopes_are_those_of_its_density():
    generator, output = torch.Generator().manual_seed(0), JointStudent(4)
    raw = 2 * torch.randn(200, 12, generator=generator, dtype=torch.float64)
    values = output.sample(raw, generator)
    torch.testing.assert_close(
        output.scores(raw, values), Output.scores(output, raw, values), atol=1e-5, rtol=1e-5
    )


@pytest.mark.parametrize("weight", [0.0, 0.7])
def test_joint_student_draws_what_it_scores_also_with_shared_noise(weight):
    output, raw = JointStudent(3), torch.zeros(20_000, 9)
    coupling = Coupling(output, 1)
    coupling.directions.fill_(1)
    coupling.weights[:3, 0] = weight
    generator = torch.Generator().manual_seed(0)
    ends = torch.tensor([[-np.inf] * 3, [np.inf] * 3])
    values = coupling.sample(output, raw, generator, ends) if weight else output.sample(raw, generator)
    noise = (values - coupling(values)[:, :3]).numpy()
    assert scipy.stats.kstest(np.square(noise).mean(axis=1), scipy.stats.f(3, 5).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("mean", "shape", "factor"), [(0.01, 0.5, 1.05), (0.01, 8, 1.05), (20, 0.5, 2), (20, 8, 2)]
)
def test_the_curvature_of_the_negative_binomial_is_its_fisher_information(mean, shape, factor):
    output, counts = NegativeBinomial(1), torch.arange(2000.0, dtype=torch.float64)[:, None]
    raw = torch.tensor([np.log(mean), np.log(shape) - 1]).repeat(len(counts), 1)
    exact = output.log_prob(raw, counts).exp() @ output.slopes(raw, counts).square()
    ratios = output.fisher_root(raw[:1], torch.Generator())[0].square() / exact
    assert ratios[0] == pytest.approx(1, rel=1e-6)
    assert 1 / factor < ratios[1] < factor


@pytest.mark.parametrize("mean", [0.01, 5.0])
def test_negative_binomial_counts_are_scored_as_scipy_does(mean):
    rng = np.random.default_rng(0)
    counts, raw = rng.poisson(mean, (50, 1, 3)), rng.normal(size=(50, 4, 6)).clip(-3, 3)
    means, shapes = np.exp(raw[..., :3]), np.exp(raw[..., 3:] + 1)
    found = NegativeBinomial(3).log_probs(torch.tensor(raw), torch.tensor(1.0 * counts))
    np.testing.assert_allclose(found, scipy.stats.nbinom.logpmf(counts, shapes, shapes / (shapes + means)))


def test_categorical_levels_have_the_stated_chances_slopes_and_draws():
    output, generator = Categorical(2, 3), torch.Generator().manual_seed(0)
    output.calibrate(np.array([[0, -1.0], [1, 2], [3, 2]]), np.zeros(2), np.ones(2))
    raw = 0.5 * torch.randn(output.n_parameters, generator=generator)
    values = output.sample(many := raw.repeat(20_000, 1), generator)
    for column, levels in enumerate((torch.tensor([0.0, 1, 3]), torch.tensor([-1.0, 2]))):
        location, log_scale, *factors = raw[column::2]
        logits = torch.stack(factors)[: len(levels)] - 0.5 * ((levels - location) / log_scale.exp()) ** 2
        chances, is_level = logits.double().softmax(0), values[:, [column]] == levels
        assert scipy.stats.chisquare(is_level.sum(0), len(values) * chances).pvalue > 1e-3
        found = output.log_probs(many, values)[:, column]
        np.testing.assert_allclose(found, is_level.double() @ chances.log(), atol=1e-5)
    torch.testing.assert_close(output.scores(many, values), Output.scores(output, many, values))


@pytest.mark.parametrize("output", [Gaussian(4), NegativeBinomial(4)], ids=["continuous", "counts"])
def test_a_coupling_adds_the_weighted_features_of_earlier_columns(output):
    coupling, generator = Coupling(output, 2), torch.Generator().manual_seed(0)
    for each in coupling.buffers():
        each.copy_(torch.rand(each.shape, generator=generator))
    values = torch.randint(5, (3, 7, 4), generator=generator).float()
    expected = (coupling.features(values)[..., output.owners, :] * coupling.weights).sum(-1)
    torch.testing.assert_close(coupling(values), expected)
