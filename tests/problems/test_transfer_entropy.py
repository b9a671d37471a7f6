"""Transfer entropy, covariates and p-values, from recordings."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import mlpws
from mlpws.core.significance import holm
from tests import loops
from tests.loops import LOOPS, Reflex
from tests.recordings import QUICK, check, codes
from tests.systems import Delayed, SpikingChannel

GLM = {"model": "glm", "cross_fit": False}
CONTROLLER = {"name": "controller", "coefficients": [0.5], "gains": [-0.4]}
every_loop = pytest.mark.parametrize("loop", LOOPS, ids=lambda loop: loop.__name__)


def warned(result):
    """Return the codes of the findings that are more than notes."""
    return codes(result) & {each.code for each in result.findings if not each.is_note}


@pytest.mark.parametrize("loop", [each for each in LOOPS if each not in (loops.symbols, loops.gated)])
def test_a_small_loop_gives_its_transfer_entropy(loop):
    s, x, rate = loop(np.random.default_rng(0), 5000)
    result = mlpws.transfer_entropy(s, x, **QUICK)
    check(result, rate, 0.85)
    assert (result.quantity, warned(result)) == ("transfer_entropy", set())
    assert (result.p_value < 0.01) == (rate > 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@every_loop
def test_a_full_loop_gives_its_transfer_entropy(loop, seed):
    s, x, rate = loop(np.random.default_rng(seed), 10_000)
    check(mlpws.transfer_entropy(s, x), rate, 0.93)


@pytest.mark.slow
def test_p_values_are_seldom_small_without_any_transfer():
    small = 0
    for seed in range(100):
        s, x, _ = (loops.independent, loops.idle_direction)[seed % 2](np.random.default_rng(seed), 1000)
        small += mlpws.transfer_entropy(s, x, seed=seed).p_value < 0.05
    assert small <= 10


def test_the_baseline_is_grangers():
    s, x, rate = loops.linear(np.random.default_rng(0), 20_000)
    result = mlpws.transfer_entropy(s, x, **GLM)
    assert result.linear_rate_bits == pytest.approx(rate, abs=3 * result.rate_bits_stderr)
    assert "transfer entropy" in str(result)


@pytest.mark.parametrize("trials", [None, 250])
def test_a_declared_controller_makes_the_bound_strict(trials):
    s, x, rate = loops.linear(np.random.default_rng(0), 40 if trials else 10_000, trials)
    result = mlpws.transfer_entropy(s, x, input_model=CONTROLLER, **GLM)
    check(result, rate, 0.97, "strict")
    assert (result.particles, warned(result)) == (0, set())


@pytest.mark.parametrize(
    "law", [CONTROLLER | {"gains": [0.0]}, {"name": "ou", "tau": 2}], ids=["deaf", "open"]
)
def test_a_law_that_misses_the_feedback_is_replaced(law):
    s, x, truth = loops.linear(np.random.default_rng(0), 10_000)
    result = mlpws.transfer_entropy(s, x, input_model=law, **GLM)
    assert (result.bound, "law_replaced" in warned(result)) == ("fitted-input", True)
    assert result.input_excess_bits > 0.05
    assert result.rate_bits == pytest.approx(truth, abs=3 * result.rate_bits_stderr)


def test_a_users_own_controller_gives_the_exact_directed_information():
    s, x = Reflex().trials(channel := SpikingChannel(), 4000, 6, np.random.default_rng(0))
    result = mlpws.transfer_entropy(
        s, x, instantaneous=True, input_model=Reflex(), channel=channel, cross_fit=True
    )
    exact = channel.log_likelihood(s, x).sum(axis=1) - Reflex().log_marginal(channel, x)
    assert result.mi == pytest.approx(exact.mean(), abs=0.5 * result.mi_stderr)
    assert (result.quantity, result.bound, warned(result)) == ("directed_information", "strict", set())


def test_an_effect_within_the_step_counts_only_if_asked():
    s, noise = np.random.default_rng(0).normal(size=(2, 8000))
    s = scipy.signal.lfilter([1], [1, -0.6], s)
    x = s + noise
    whole, lagged = (mlpws.transfer_entropy(s, x, instantaneous=each, **GLM) for each in (True, False))
    variance = np.roots([1, -0.36, -1]).max()  # of s_t given the past of x, by the Riccati equation
    check(whole, np.log2(1 + variance) / 2, 0.97)
    check(lagged, np.log2((1 + variance) / 2) / 2, 0.8)
    declared = mlpws.transfer_entropy(s, x, input_model={"name": "ar", "coefficients": [0.6]}, **GLM)
    assert declared.bound != "strict"
    assert 'quantity="directed_information"' in " ".join(declared.warnings)


def test_a_common_driver_vanishes_when_it_is_given(tmp_path, program):
    z, s, x = np.random.default_rng(0).normal(size=(3, 10_000))
    s, x = s + np.roll(z, 1), x + np.roll(z, 2)
    check(mlpws.transfer_entropy(s, x, **GLM), np.log2(4 / 3) / 2, 0.95)
    check(given := mlpws.transfer_entropy(s, x, given=z, **GLM), 0, 1)
    assert (given.covariates, warned(given)) == (1, set())
    pd.DataFrame({"s": s, "x": x, "z": z}).to_csv(tmp_path / "a.csv", index=False)
    assert mlpws.transfer_entropy(mlpws.read(tmp_path / "a.csv"), given="z", **GLM).mi == pytest.approx(
        given.mi
    )
    options = "dataset=file dataset.path=a.csv dataset.given=z dataset.cross_fit=false model=glm"
    assert program(options, "quantity=transfer_entropy")["mi"] == pytest.approx(given.mi)


@pytest.mark.parametrize("smc", [{}, {"particles": 64, "proposal": "twisted"}], ids=["kalman", "twisted"])
def test_a_covariate_enters_both_laws_of_the_mutual_information(smc):
    z, own, noise = np.random.default_rng(0).normal(size=(3, 10_000))
    s = own + 2 * z
    x = (s + np.roll(s, 2)) / 2**0.5 - 3 * z + noise
    rate = loops.gaussian_rate(loops.power([1, 0, 1]) / 2)
    check(mlpws.estimate(s, x, given={"speed": z}, smc=smc, **GLM), rate, 0.95)


def test_a_covariate_can_gate_a_held_stimulus():
    rng = np.random.default_rng(0)
    s, z = rng.choice([-1.0, 1.0], 2000).repeat(4), rng.choice([-1.0, 1.0], 8000)
    check(mlpws.estimate(s, rng.normal(s * z, 0.3), given=z, **QUICK), 0.25, 0.9)


def test_a_saved_model_gives_the_same_number_and_the_same_local_values(tmp_path):
    s, x, _ = loops.linear(np.random.default_rng(0), 3000)
    z = np.random.default_rng(1).normal(size=s.shape)
    (result := mlpws.transfer_entropy(s, x, given=z, model="glm")).save(tmp_path)
    assert mlpws.transfer_entropy(s, x, given=z, model={"name": "saved", "path": tmp_path}).mi == result.mi
    loaded = mlpws.load_result(tmp_path)
    assert (loaded.quantity, loaded.p_value, loaded.covariates) == ("transfer_entropy", result.p_value, 1)
    pd.testing.assert_frame_equal(loaded.local_values(), result.local_values())


S, X, _ = loops.linear(np.random.default_rng(0), 20, trials=60)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mlpws.transfer_entropy(S, X, shift=-1), "future"),
        (
            lambda: mlpws.transfer_entropy(S, X, estimator="gaussian"),
            'gaussian.*quantity="transfer_entropy"',
        ),
        (lambda: mlpws.transfer_entropy(S, X, smc="guided"), "guided"),
        (lambda: mlpws.transfer_entropy(S, X, quantity="mutual_information"), "instantaneous"),
        (lambda: mlpws.transfer_entropy(S, X, channel=Delayed(0), input_model=CONTROLLER), "present value"),
        (lambda: mlpws.transfer_entropy(S, X, given=X), "covariate.*copy"),
        (lambda: mlpws.transfer_entropy(S, X, given=X[:, 1:]), "length.*given"),
        (
            lambda: mlpws.transfer_entropy(S, np.stack([X, X**2], 2), input_model=CONTROLLER),
            "one response",
        ),
        (lambda: mlpws.estimate(S, X, input_model=CONTROLLER), "stimulus alone"),
        (lambda: mlpws.estimate(S, X, input_model="loop"), "alone"),
        (lambda: mlpws.capacity(S, X, given=S[::-1]), "given"),
        (lambda: mlpws.estimate(mlpws.simulate("loop"), quantity="mutual_information"), "stimulus alone"),
        (lambda: mlpws.transfer_entropy(mlpws.simulate("loop"), estimator="pws"), "present value"),
        (lambda: mlpws.simulate("linear", input_model=CONTROLLER), "no feedback"),
        (lambda: mlpws.pairwise({"a": S}), "two or more"),
        (lambda: mlpws.pairwise({"a": S, "b": X[1:]}), "a to b"),
    ],
)
def test_what_cannot_work_is_refused(call, cause):
    with pytest.raises(mlpws.MlpwsError, match=cause):
        call()


def test_a_benchmark_has_a_transfer_entropy_too():
    data = mlpws.simulate("linear", input_model={"name": "ar", "coefficients": [0.6]}, length=30)
    check(
        mlpws.transfer_entropy(data, model="glm"), np.log2((1 + np.roots([1, -0.36, -1]).max()) / 2) / 2, 0.9
    )


def test_holms_correction():
    corrected = holm(np.array([0.04, 0.01, np.nan, 0.015, 0.9]))
    np.testing.assert_allclose(corrected, [0.12, 0.05, np.nan, 0.06, 1])
