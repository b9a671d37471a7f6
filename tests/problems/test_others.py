"""DoE, the contrastive estimators and the Gaussian approximation."""

import numpy as np
import pytest
import torch

import mlpws
from mlpws import load_result
from mlpws.settings.estimators import InfoNce, Mine, Smile
from mlpws.training.critic import trial_values
from tests.systems import SMALL, LinearSystem, linear_truth, sigmas_off, stored_warnings

CRITIC = {"width": 8, "lengths": ()}
QUICK_CRITIC = "dataset=linear n_val=500 estimator.width=32 trainer.learning_rate=0.01 trainer.max_epochs=30"


def test_doe_agrees_with_the_closed_form(program):
    result = program(
        "dataset=linear estimator=doe model=glm model.stimulus_lags=1 model.history_lags=5 trainer.max_epochs=3"
    )
    assert abs(sigmas_off(result, linear_truth()[-1])) < 3
    assert (result["bound"], result["particles"], result["mi_plain"]) == ("none", None, None)


def test_doe_uses_the_very_model_of_mlpws(program):
    trials, scores = LinearSystem().trials(4, 8), []
    for estimator in ("doe", "mlpws"):
        program(SMALL, f"estimator={estimator}")
        channel = mlpws.load_channel(program.directory / "model.safetensors")
        scores.append(channel.log_likelihood(trials.s, trials.x))
    np.testing.assert_array_equal(*scores)


def test_the_gaussian_curve_is_the_closed_form_for_many_trials(program):
    assert program("dataset=linear estimator=gaussian n_test=50000")["warnings"] == []
    curve = load_result(program.directory).curve
    assert (np.abs(curve.mi - linear_truth()) < 3.5 * curve.mi_stderr).all()


def test_the_gaussian_estimate_is_the_ratio_of_determinants():
    data = mlpws.simulate("example3", length=3, n_train=2, n_val=2, n_test=60)
    s, x = (each[-60:].reshape(60, -1) for each in (data.s, data.x))
    of_s, of_x, joint = (np.linalg.slogdet(np.cov(block.T))[1] for block in (s, x, np.hstack([s, x])))
    assert mlpws.estimate(data, estimator="gaussian").mi == pytest.approx((of_s + of_x - joint) / 2)


@pytest.mark.parametrize("count", [60, 200])
def test_the_gaussian_bias_accounts_for_the_excess(count):
    excess, truth = [], linear_truth()[-1]
    for seed in range(60):
        data = mlpws.simulate("linear", seed=seed, length=20, n_train=2, n_val=2, n_test=count)
        result = mlpws.estimate(data, estimator="gaussian")
        excess.append(result.mi - result.curve.bias[-1] - truth)
    assert abs(np.mean(excess)) < 3 * np.std(excess) / np.sqrt(60)


def test_the_gaussian_estimator_finds_only_bias_in_example3(program):
    result = program("dataset=example3 estimator=gaussian")
    assert "sampling_bias" in stored_warnings(result)
    assert result["mi"] == pytest.approx(
        load_result(program.directory).curve.bias[-1], abs=3 * result["mi_stderr"]
    )


@pytest.mark.parametrize(("options", "cause"), [("n_test=40", "40 trials"), ("input.hold=2", "held")])
def test_a_singular_covariance_is_explained(program, options, cause):
    assert cause in program.error("dataset=linear estimator=gaussian", options)


def test_the_objectives_are_their_formulas():
    scores = 4 * torch.randn(9, 9, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    false_pairs = ~torch.eye(9, dtype=torch.bool)
    for objective, clipped in (
        (Mine(name="mine", average_decay=0.1, **CRITIC), scores),
        (Smile(name="smile", clip=5, **CRITIC), scores.clamp(-5, 5)),
    ):
        expected = clipped.diagonal().mean() - clipped[false_pairs].exp().mean().log()
        assert trial_values(scores, objective).mean() == pytest.approx(expected)
    expected = (scores.diagonal().exp() / scores.exp().mean(dim=1)).log()
    torch.testing.assert_close(trial_values(scores, InfoNce(name="infonce", **CRITIC)), expected)


@pytest.mark.parametrize("name", ["mine", "smile", "infonce"])
def test_contrastive_estimators_recover_one_nat_and_a_shorter_length(program, name):
    result = program(QUICK_CRITIC, f"estimator={name} length=4 n_test=6000 estimator.lengths=[2]")
    curve = load_result(program.directory).curve
    assert list(curve.step) == [2, 4]
    np.testing.assert_allclose(curve.mi, linear_truth(4)[[1, 3]], rtol=0.15)
    assert (result["warnings"], result["rate_bits"]) == ([], None)


def test_infonce_stays_under_its_ceiling_and_says_so(program):
    result = program(QUICK_CRITIC, "estimator=infonce alpha=10 trainer.batch_size=64 trainer.max_epochs=5")
    assert 3.5 < result["mi"] < np.log(64)
    assert "near_ceiling" in stored_warnings(result)


def test_a_diverged_critic_is_a_warning(program):
    result = program(QUICK_CRITIC, "estimator=mine n_test=200 trainer.learning_rate=100")
    assert "critic_diverged" in stored_warnings(result)
    assert result["mi"] < linear_truth()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["doe", "gaussian", "mine", "smile", "infonce"])
def test_each_finds_the_closed_form_in_a_cross_fitted_recording(name):
    """White noise through noise, so that a window's information does not depend on its past."""
    s, noise = np.random.default_rng(0).normal(size=(2, 8000))
    critic = {"width": 32} if name in ("mine", "smile", "infonce") else {}
    result = mlpws.estimate(
        s,
        s + noise,
        length=2,
        warmup=0,
        estimator={"name": name, **critic},
        model={"name": "glm", "stimulus_lags": 1, "history_lags": 1},
        trainer={"max_epochs": 16 if critic else 0, "learning_rate": 0.02},
    )
    assert (result.folds, result.n_trials) == (4, 4000)
    assert result.mi == pytest.approx(np.log(2), abs=3 * result.mi_stderr)
    assert result.mi_stderr < 0.03
