"""The filter where the input depends on the responses, or on covariates."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.stats

import mlpws
from mlpws.core.trials import Trials
from mlpws.models.laws.cues import on_trials
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.protocol import path_log_prob
from mlpws.problems.series.simulators.additive import AdditiveChannel, GaussianNoise, linear_response
from mlpws.search.filters.race import EVEN, TWISTED, WIDENED
from mlpws.settings.inputs import ControllerInput
from mlpws.settings.smc import Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.forecast import Forecast
from mlpws.smc.kalman import KalmanFilter
from mlpws.smc.streams import Streams
from mlpws.smc.twist import Twist
from tests.loops import Reflex
from tests.systems import SpikingChannel, sigmas_off

GAIN, LENGTH, COUNT = 0.5, 5, 150_000
CONTROLLER = declared_process(ControllerInput(coefficients=(0.5, 0.2), gains=(-0.6, 0.3), offset=0.4), None)
LINEAR = AdditiveChannel(linear_response(GAIN), 0.0, GaussianNoise(1.0))


@cache
def system(name):
    """Its process, its channel, trials, and their exact ln P(x)."""
    rng = np.random.default_rng(0)
    if name == "spikes":
        s, x = Reflex().trials(channel := SpikingChannel(), COUNT, LENGTH, rng)
        return Reflex(), channel, Trials(s, x, np.arange(COUNT), echo=x), Reflex().log_marginal(channel, x)
    eye, back, back_two = (np.eye(LENGTH, k=-k) for k in range(3))
    sensing = -0.6 * back + 0.3 * back_two
    solution = np.linalg.inv(eye - 0.5 * back - 0.2 * back_two - GAIN * sensing)
    xi, eta = rng.normal(size=(2, COUNT, LENGTH))
    s = (0.4 + xi + eta @ sensing.T) @ solution.T
    x, on_eta = GAIN * s + eta, GAIN * solution @ sensing + eye
    covariance = GAIN**2 * solution @ solution.T + on_eta @ on_eta.T
    truth = scipy.stats.multivariate_normal(GAIN * 0.4 * solution.sum(axis=1), covariance).logpdf(x)
    return CONTROLLER, LINEAR, Trials(s[..., None], x[..., None], np.arange(COUNT), echo=x[..., None]), truth


def sigmas_from_one(particle_filter, trials, truth, pinned):
    """They hold for each response. Over all responses together, any law of the input would pass."""
    chosen = (trials.x[:, :2, 0] > 0).all(axis=1)
    trials, truth = trials[chosen], truth[chosen]
    trace = particle_filter.run(trials, Streams([7], range(len(trials))), pinned)
    ratio = np.exp((trace.log_marginal.sum(axis=1) - truth) * (-1 if pinned else 1))
    assert scipy.stats.sem(ratio) < 0.01, "too noisy to tell anything"
    return abs(ratio.mean() - 1) / scipy.stats.sem(ratio)


@pytest.mark.parametrize(
    "scheme", [Scheme(), EVEN, WIDENED, TWISTED], ids=["usual", "even", "widened", "twisted"]
)
@pytest.mark.parametrize("name", ["linear", "spikes"])
@pytest.mark.parametrize("pinned", [False, True])
def test_both_identities_hold_with_feedback(name, scheme, pinned):
    process, channel, trials, truth = system(name)
    twist = Twist(Forecast(trials.s, trials.x, 2, 2), 2, 1.4) if scheme is TWISTED else None
    assert sigmas_from_one(ParticleFilter(process, channel, 3, scheme, twist), trials, truth, pinned) < 4


def test_the_identities_catch_a_controller_that_hears_nothing():
    process, channel, trials, truth = system("spikes")
    deaf = replace(trials, echo=0 * trials.x)
    assert sigmas_from_one(ParticleFilter(process, channel, 3), deaf, truth, pinned=False) > 4


def test_the_kalman_filter_is_exact_with_feedback():
    process, channel, trials, truth = system("linear")
    exact = KalmanFilter.instead_of(ParticleFilter(process, channel, 2), trials)
    np.testing.assert_allclose(exact.run(trials[:50]).log_marginal.sum(axis=1), truth[:50])


def test_the_loops_controller_is_the_stated_one():
    data = mlpws.simulate("loop", feedback=0.7, n_train=4, n_val=2, n_test=2, length=6)._dataset
    trials = data.folds[0].train
    s, x = (np.pad(each[..., 0], ((0, 0), (1, 0)))[:, :-1] for each in (trials.s, trials.x))
    stated = scipy.stats.norm(0.8 * s - 0.7 * np.tanh(x), 0.6 * (1 + 0.5 * np.tanh(x)))
    np.testing.assert_allclose(
        path_log_prob(on_trials(data.input, trials), trials.s), stated.logpdf(trials.s[..., 0])
    )


def test_the_loop_has_its_reference_value_and_few_particles_stay_below_it():
    data = mlpws.simulate("loop", n_train=10)
    assert abs(sigmas_off(vars(mlpws.estimate(data, estimator="pws")), 36.54, 0.05)) < 3
    two, eight = (mlpws.estimate(data, estimator="pws", particles=count) for count in (2, 8))
    assert two.mi < eight.mi < 36.54 < eight.mi_plain
    assert (two.quantity, two.bound) == ("directed_information", "strict")


def test_the_command_line_takes_the_loop_as_directed(program):
    result = program("dataset=loop estimator=pws n_test=100 smc.particles=128")
    assert abs(sigmas_off(result, 36.54, 0.05)) < 3
    assert (result["quantity"], result["bound"]) == ("directed_information", "strict")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "share", "bound"), [(None, 0.01, "strict"), ("fitted", 0.03, "fitted-input")]
)
def test_the_loop_is_learned(law, share, bound):
    data = mlpws.simulate("loop")
    learned = mlpws.estimate(data, input_model=law)
    assert learned.mi == pytest.approx(mlpws.estimate(data, estimator="pws").mi, rel=share)
    assert learned.bound == bound
