import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.stats

from mlpws.core.errors import MlpwsError
from mlpws.models.laws import families
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.protocol import path_log_prob, sample_paths
from mlpws.settings.inputs import OuInput, OuSumInput
from tests.closed_form import path_covariance

EXAMPLE2 = OuSumInput(tau=(0.5, 2.5), sigma=(0.44, 0.20), dt=0.1)
PROCESSES = {
    "ar": families.autoregressive([0.5, -0.3, 0.2], 2.0),
    "ar from rest": families.autoregressive([0.5, -0.3, 0.2], zero_history=True),
    "arma": families.arma([0.6], [1.0, 0.5, -2.0]),
    "oscillator": families.oscillator(0.025, 1.06),
    "two copies": families.matched_pole_oscillator(0.1, 0.3).rescaled(2.0, 1.0).copies(2),
    "white": families.autoregressive([]),
    "ou": families.ornstein_uhlenbeck(4.0, 3.0).rescaled(1.0, 7.0),
    "ou sum": declared_process(EXAMPLE2, None),
    "vector": families.vector_autoregressive(
        np.array([[[0.5, 0.2], [-0.1, 0.3]]]), np.array([[1, 0.4], [0.4, 2]])
    ),
}


@pytest.mark.parametrize("process", PROCESSES.values(), ids=PROCESSES)
def test_path_density_is_the_joint_normal(process):
    paths = sample_paths(process, 5, 12, np.random.default_rng(0))
    joint = scipy.stats.multivariate_normal(np.tile(process.mean, 12), path_covariance(process, 12))
    np.testing.assert_allclose(path_log_prob(process, paths).sum(axis=1), joint.logpdf(paths.reshape(5, -1)))


@pytest.mark.parametrize("process", PROCESSES.values(), ids=PROCESSES)
def test_samples_have_the_stated_covariance(process):
    count, truth = 20_000, path_covariance(process, 4)
    paths = sample_paths(process, count, 4, np.random.default_rng(1)).reshape(count, -1)
    stderr = np.sqrt((np.outer(np.diag(truth), np.diag(truth)) + truth**2) / count)
    assert (np.abs(np.cov(paths.T) - truth) < 4.5 * stderr).all()


def test_continuing_from_a_past_conditions_on_it():
    process = PROCESSES["ou sum"]
    past, full = sample_paths(process, 3, 6, np.random.default_rng(2)), path_covariance(process, 7)
    regression = np.linalg.solve(full[:6, :6], full[:6, 6])
    expected = process.start(past).next_value()
    np.testing.assert_allclose(expected.mean[:, 0, 0], past[..., 0] @ regression)
    assert expected.root[0, 0, 0] ** 2 == pytest.approx(full[6, 6] - full[6, :6] @ regression)


def test_ar_from_rest_is_the_plain_recurrence():
    paths = sample_paths(PROCESSES["ar from rest"], 3, 20, np.random.default_rng(3))
    noise = np.random.default_rng(3).standard_normal((3, 20, 1))
    np.testing.assert_allclose(paths, scipy.signal.lfilter([1], [1, -0.5, 0.3, -0.2], noise, axis=1))


def test_ou_has_exponential_correlations_in_the_datasets_time():
    process = declared_process(OuInput(tau=0.02, std=3.0), dt=0.005)
    np.testing.assert_allclose(
        path_covariance(process, 5), 9 * scipy.linalg.toeplitz(np.exp(-np.arange(5) / 4))
    )


def test_ou_sum_is_the_papers_arma():
    tau, sigma = np.array(EXAMPLE2.tau), np.array(EXAMPLE2.sigma)
    phi = np.exp(-0.1 / tau)
    theta_squared = sigma**2 * tau / 2 * (1 - phi**2)
    plus, minus = (np.sqrt(theta_squared @ (1 + sign * phi[::-1]) ** 2) for sign in (1, -1))
    moving, recursive = [(plus + minus) / 2, (minus - plus) / 2], [1, -phi.sum(), phi.prod()]

    process = PROCESSES["ou sum"]
    impulse = scipy.signal.lfilter(moving, recursive, np.eye(1, 2000)[0])
    autocovariance = [impulse[: 2000 - lag] @ impulse[lag:] for lag in range(10)]
    np.testing.assert_allclose(path_covariance(process, 10)[0], autocovariance)
    assert process.kalman_steps.root[-1, 0, 0] == pytest.approx(moving[0])
    assert process.variance[0] == pytest.approx(0.0984)


def test_unit_variance_switch():
    process = declared_process(EXAMPLE2.model_copy(update={"unit_variance": True}), None)
    assert process.variance[0] == pytest.approx(1)


@pytest.mark.parametrize("coefficients", [[1.0], [0.7, 0.4], [-1.2]])
def test_non_stationary_coefficients_are_refused(coefficients):
    with pytest.raises(MlpwsError, match="not stationary"):
        families.autoregressive(coefficients)


def test_arma_has_the_covariance_of_its_impulse_response():
    impulse = scipy.signal.lfilter([1.0, 0.5, -2.0], [1, -0.6], np.eye(1, 200)[0])
    expected = [impulse[: 200 - lag] @ impulse[lag:] for lag in range(6)]
    np.testing.assert_allclose(path_covariance(PROCESSES["arma"], 6)[0], expected)


@pytest.mark.parametrize("damping", [0.1, 1.06, 10.0])
def test_the_oscillator_has_the_continuous_correlation_function(damping):
    phase, shift = 2 * np.pi * 0.03 * np.arange(30), np.emath.sqrt(1 - damping**2)
    expected = np.exp(-damping * phase) * (np.cos(shift * phase) + damping / shift * np.sin(shift * phase))
    np.testing.assert_allclose(
        path_covariance(families.oscillator(0.03, damping), 30)[0], expected.real, atol=1e-9
    )


def test_the_matched_pole_form_has_the_papers_poles_and_unit_power():
    process = families.matched_pole_oscillator(9.42 / (2 * np.pi) * 0.01, 1 / (2 * 9.42 * 0.05))
    np.testing.assert_allclose(sorted(np.linalg.eigvals(process.transition)), [0.875, 0.936], atol=1e-3)
    first, second = process.transition[0]
    gain = (1 - second) / ((1 + second) * ((1 - second) ** 2 - first**2))
    assert process.kalman_steps.root[-1, 0, 0] ** 2 == pytest.approx(1 / gain)
