"""The cascade's solver, against the laws that made the data and against plain linear algebra."""

import itertools

import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats
import torch

import mlpws
from mlpws.core.trials import Trials
from mlpws.models.channels.scored import lattice_excess
from mlpws.models.channels.view import View, Viewed
from mlpws.models.solvers.channels.cascade import Cascade
from mlpws.models.solvers.channels.covariance import Covariance, Secant
from mlpws.models.solvers.channels.curvature import Curvature
from mlpws.models.solvers.channels.starts import Guess
from mlpws.models.solvers.channels.terms import Basis
from mlpws.models.solvers.warps import fit_warps
from mlpws.search.channels.recipe_fitting import architecture_for
from mlpws.settings.models import GlmModel

WARMUP = 20
LAWS = {
    "gaussian": lambda y: scipy.stats.norm(y, 0.5 * np.exp(y / 4)),
    "student": lambda y: scipy.stats.t(3, y, 0.4),
    "poisson": lambda y: scipy.stats.poisson(np.exp(y)),
    "negative_binomial": lambda y: scipy.stats.nbinom(2, 1 / (1 + np.exp(y) / 2)),
    "bernoulli": lambda y: scipy.stats.bernoulli(scipy.special.expit(2 * y)),
}


def solved(s, x, output, start=None, **more):
    trials = Trials(s, x, np.arange(len(s)), WARMUP)
    start = s[..., :0] if start is None else start
    model = GlmModel(stimulus_lags=8, history_lags=4, traces=2)
    architecture = architecture_for(model, (output,) * x.shape[2], trials, **more)
    *_, fit = Cascade(architecture, Basis.of(8, 2, 100), trials, start).slices()
    return fit


@pytest.mark.parametrize("output", LAWS)
def test_a_bent_drive_is_learned_nearly_to_the_true_likelihood(output):
    s = (rng := np.random.default_rng(0)).normal(size=(80, 120, 1))
    law = LAWS[output](
        2 * np.exp(-(scipy.signal.lfilter([0.6], [1, -0.8], s, axis=1) ** 2)) - 1 + np.zeros(2)
    )
    x = 1.0 * law.rvs(random_state=rng)
    fit = solved(s[:40], x[:40], output, scipy.signal.lfilter([1], [1, -0.4], s[:40], axis=1), drives=1)
    truth = (law.logpdf if hasattr(law, "pdf") else law.logpmf)(x)[40:, WARMUP:].sum(axis=2)
    loss = truth - fit.channel(fit.shortest).log_likelihood(s[40:], x[40:])[:, WARMUP:]
    # Some 40 weights matter, and each costs 1 / 2N nats a step.
    assert loss.mean() < 40 / 8000 + 3 * loss.std() / np.sqrt(loss.size)


def test_a_density_narrower_than_a_step_is_charged_what_its_values_sum_to():
    s = (rng := np.random.default_rng(0)).normal(size=(20, 120, 1))
    x = 3 * rng.normal(s * [0.2, 1, 0.2], [0.01, 2, 0.01]).round()
    fit = solved(s, x, "gaussian")
    channel = fit.channel(fit.shortest)
    raw = channel.raw_parameters(s, x)[:, WARMUP:]
    mean, scale = channel.target_scaling.restore(torch.from_numpy(raw[..., :3])), channel.target_scaling.scale
    law = scipy.stats.norm(mean, np.exp(raw[..., 3:]) * scale.numpy())
    totals = 3 * sum(law.pdf(3 * level) for level in range(-40, 41))
    assert np.log(totals[..., 0]).mean() > 1
    found = lattice_excess(channel, Trials(s, x, np.arange(20), WARMUP), np.array([3.0, 3, 0]))
    assert found == pytest.approx(np.log(totals[..., :2]).clip(min=0).sum(axis=2), abs=1e-4)


def test_idle_features_and_lags_get_no_weight():
    s, noise = np.random.default_rng(0).normal(size=(2, 40, 120, 6))
    fit = solved(s, s[..., :1] + noise[..., :1], "gaussian")
    assert np.count_nonzero(fit.filters[0]) < fit.filters[0].size / 3
    assert fit.filters[0, 0, 7] * float(fit.calibrated.target_scaling.scale[0]) == pytest.approx(
        1, abs=3 / 4000**0.5
    )
    whole, short = (
        fit.channel(each).log_likelihood(s, noise[..., :1]) for each in (fit.architecture, fit.shortest)
    )
    np.testing.assert_allclose(short, whole, atol=1e-4)


@pytest.fixture(scope="module")
def coupled():
    s, shared = (rng := np.random.default_rng(0)).normal(size=(2, 40, 120, 1))
    x = 1.0 * (rng.random((40, 120, 4)) < scipy.special.expit(s * [1, -1, 2, 0] + 2 * shared - 1))
    fit = solved(s, x, "bernoulli", s, drives=1, sums=2)
    return fit.channel(fit.shortest), s, x


def test_cells_that_read_each_other_are_a_normalised_channel_that_samples_its_own_law(coupled):
    channel, patterns = coupled[0], np.array(list(itertools.product([0.0, 1.0], repeat=4)))
    chances = np.exp(channel.log_likelihood(np.ones((16, 1, 1)), patterns[:, None]))[:, 0]
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    drawn = channel.start(20_000).draw(np.ones((20_000, 1, 1)), torch.Generator().manual_seed(0))
    counts = np.bincount((drawn @ [8, 4, 2, 1]).astype(int), minlength=16)
    assert scipy.stats.chisquare(counts, 20_000 * chances / chances.sum()).pvalue > 1e-3
    assert np.corrcoef(drawn.T)[0, 3] > 0.2


def test_such_a_channel_goes_step_by_step(coupled):
    channel, s, x = coupled
    state = channel.start(3)
    stepped = np.hstack([state.step(s[:3, t : t + 1], x[:3, t]) for t in range(30)])
    np.testing.assert_allclose(stepped, channel.log_likelihood(s[:3, :30], x[:3, :30]), atol=1e-4)


def test_a_warped_response_keeps_a_density_of_the_recorded_one():
    s, noise = np.random.default_rng(0).normal(size=(2, 40, 120, 1))
    x = np.exp((s + noise) / 2)
    view = View(response_warp=fit_warps(x, np.ones(1, bool), s))
    assert np.corrcoef(view.response(x)[0].ravel(), np.log(x).ravel())[0, 1] > 0.999
    np.testing.assert_allclose(view.restored(view.response(x)[0]), x)
    fit = solved(s, view.response(x)[0], "gaussian")
    grid = np.linspace(-1, 40, 40_001)
    densities = np.exp(
        Viewed(fit.channel(fit.shortest), view).log_likelihood(
            np.ones((len(grid), 1, 1)), grid[:, None, None]
        )
    )
    assert np.trapezoid(densities[:, 0], grid) == pytest.approx(1, abs=2e-3)


def test_a_raced_channel_with_every_new_part_is_saved_whole(tmp_path):
    drive, shared, *own = np.random.default_rng(0).normal(size=(6, 1, 5000, 1))
    s, x = (
        np.dstack([np.exp(drive), own[3]]),
        np.exp((np.abs(2 * drive) + shared + 0.5 * np.dstack(own[:3])) / 2),
    )
    (channel,) = mlpws.fit(s, x, cross_fit=False).channels
    assert channel.architecture.drives
    assert channel.architecture.sums
    assert channel.view.response_warp is not None
    assert channel.view.projection.shape == (2, 1)
    channel.save(tmp_path / "model.safetensors")
    loaded = mlpws.load_channel(tmp_path / "model.safetensors")
    np.testing.assert_array_equal(loaded.log_likelihood(s, x), channel.log_likelihood(s, x))
    mlpws.check_channel(loaded, s[:, :30].repeat(6, axis=0), x[:, :30].repeat(6, axis=0))


def test_a_start_from_a_fit_to_other_data_ends_where_a_fresh_one_does():
    s, shared, *own = np.random.default_rng(0).normal(size=(4, 40, 120, 1))
    x = scipy.signal.lfilter([1], [1, -0.99], s + shared + 0.1 * np.dstack(own), axis=1)
    fresh, parent = solved(s, x, "gaussian", sums=2), solved(s[:8], x[:8], "gaussian", sums=2)
    channel = parent.channel(parent.shortest)
    guess = Guess(channel.raw_parameters(s, x), channel.target_scaling)
    *_, warm = Cascade(
        fresh.architecture, Basis.of(8, 2, 100), Trials(s, x, np.arange(40), WARMUP), s[..., :0], guess
    ).slices()
    one, other = (
        each.channel(each.shortest).log_likelihood(s, x)[:, WARMUP:].mean() for each in (fresh, warm)
    )
    assert other == pytest.approx(one, abs=20 / 4000)


def test_a_cell_of_a_few_spikes_survives_a_start_from_a_steep_guess():
    """As a place cell does when the animal rests at two places, where the bends between them have no data."""
    rng = np.random.default_rng(0)
    s = np.sign(rng.normal(size=(40, 3, 1))).repeat(40, axis=1) + 0.1 * rng.normal(size=(40, 120, 1))
    rates = np.exp(s * [1, 0] + [-1, -7])
    x = 1.0 * rng.poisson(rates)
    trials = Trials(s, x, np.arange(len(s)), WARMUP)
    model = GlmModel(stimulus_lags=8, history_lags=4, traces=2)
    architecture = architecture_for(model, ("negative_binomial",) * 2, trials, drives=1)
    raw = np.concatenate([np.log(rates) + [0, 2] * np.sin(20 * s), 0 * rates], axis=2)
    guess = Guess(raw, architecture.build().target_scaling)
    *_, fit = Cascade(architecture, Basis.of(8, 2, 100), trials, s, guess).slices()
    found = fit.channel(fit.shortest).raw_parameters(s, x)[:, WARMUP:, 1]
    assert np.exp(found).sum() == pytest.approx(x[:, WARMUP:, 1].sum(), abs=1.5)
    assert found.max() < -3


def random_curvature(filters, sizes=(3, 100)):
    """Return a curvature whole, and in the blocks of two columns that meet only through the filters."""
    size = sum(sizes) + filters
    first, second, last = np.split(np.arange(size), np.cumsum(sizes))
    terms = np.random.default_rng(0).normal(size=(2, 200, size))
    terms[0][:, second] = terms[1][:, first] = 0
    whole = (terms.mT @ terms).sum(axis=0)
    own = [whole[np.ix_(each, each)] for each in (first, second)]
    return whole, Curvature(own, whole[last, : sum(sizes)], whole[np.ix_(last, last)])


@pytest.mark.parametrize("filters", [0, 4])
def test_a_covariance_is_the_inverse_of_the_whole_curvature(filters):
    whole, blocks = random_curvature(filters)
    gradient, strengths = np.random.default_rng(1).exponential(size=(2, len(whole)))
    covariance, inverse = Covariance(blocks, strengths), np.linalg.inv(whole + np.diag(strengths))
    np.testing.assert_allclose(covariance.step(gradient), inverse @ gradient, atol=1e-10)
    np.testing.assert_allclose(covariance.variances(), inverse.diagonal())


def test_secants_lead_from_a_wrong_curvature_to_the_true_optimum():
    """With exact line searches, BFGS needs one step more than the rank of its curvature's error."""
    whole, blocks = random_curvature(4)
    gradient, *errors = np.random.default_rng(1).normal(size=(3, len(whole)))
    true = whole + 10 * np.transpose(errors) @ errors
    covariance, point, secants = Covariance(blocks, np.zeros(len(whole))), np.zeros(len(whole)), []
    for _ in range(3):
        pull = gradient - true @ point
        step = covariance.step(pull, secants)
        step *= step @ pull / (step @ true @ step)
        point = point + step
        secants.append(Secant(step, true @ step))
    np.testing.assert_allclose(point, np.linalg.solve(true, gradient), atol=1e-10)


def test_terms_that_repeat_each_other_still_get_a_step():
    """Their curvature is singular, and a prior far below its rounding does not mend that."""
    curvature = Curvature([np.full((3, 3), 1e20)], np.zeros((0, 3)), np.zeros((0, 0)))
    np.testing.assert_allclose(Covariance(curvature, np.full(3, 0.05)).step(np.full(3, 3e20)), 1)


@pytest.mark.parametrize("length", [100, 150, 200, 300])
def test_the_first_step_of_a_trial_is_fitted_whatever_the_trials_length(length):
    """All those steps could fall into a few groups of the curvature's sketch, and cancel there."""
    s, x = np.random.default_rng(0).normal(size=(2, 40, length, 6))
    x[:, 0] += 3
    trials = Trials(s[..., :1], x, np.arange(40), 0)
    model = GlmModel(stimulus_lags=8, history_lags=4, traces=2)
    *_, fit = Cascade(
        architecture_for(model, ("gaussian",) * 6, trials), Basis.of(8, 2, 100), trials, s[..., :0]
    ).slices()
    channel = fit.channel(fit.shortest)
    first = channel.target_scaling.restore(torch.from_numpy(channel.raw_parameters(trials.s, x)[:, 0, :6]))
    assert np.asarray(first).mean(axis=0) == pytest.approx(x[:, 0].mean(axis=0), abs=1 / 40**0.5)
