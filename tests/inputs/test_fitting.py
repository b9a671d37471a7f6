import numpy as np
import pytest

from mlpws.errors import MlpwsError
from mlpws.inputs.families import autoregressive, vector_autoregressive
from mlpws.inputs.fitting import few_levels, fit_autoregressive, fit_markov
from mlpws.inputs.markov import MarkovProcess
from mlpws.inputs.protocol import path_log_prob, sample_paths


def draw(process, seed):
    return sample_paths(process, 200, 100, np.random.default_rng(seed))


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1e-9, 0), (1e3, 1e7)])
def test_order_and_coefficients_are_recovered_in_any_units(factor, offset):
    truth = autoregressive([0.5, -0.3, 0.2]).rescaled(factor, offset)
    fit = fit_autoregressive(draw(truth, 0), draw(truth, 1))
    np.testing.assert_allclose(fit.transition[0], [0.5, -0.3, 0.2], atol=4 / np.sqrt(20_000))
    assert fit.variance == pytest.approx(truth.variance, rel=0.06)


def test_a_vector_fit_predicts_fresh_paths_as_well_as_the_truth():
    truth = vector_autoregressive(np.array([[[0.5, 0.3], [0, 0.2]], [[0, 0], [-0.4, 0.1]]]), np.eye(2))
    fit, fresh = fit_autoregressive(draw(truth, 0), draw(truth, 1)), draw(truth, 2)
    # 13 parameters fitted to 20,000 samples cost 13 / 40,000 nats a step on average.
    assert (path_log_prob(truth, fresh) - path_log_prob(fit, fresh)).mean() < 0.002


def test_white_noise_gets_no_memory():
    white = autoregressive([])
    assert not fit_autoregressive(draw(white, 0), draw(white, 1)).transition.any()


def test_an_exploding_stimulus_is_refused():
    paths = 1.1 ** np.arange(60)[:, None] + np.random.default_rng(0).normal(size=(20, 60, 1))
    with pytest.raises(MlpwsError, match="No stationary AR"):
        fit_autoregressive(paths, paths, order=1)


@pytest.mark.parametrize("transition", [[[0.9, 0.1], [0.3, 0.7]], [[0.2, 0.8], [0.2, 0.8]]])
def test_a_stimulus_of_few_levels_gets_its_chain(transition):
    truth = MarkovProcess(np.array([0.0, 5.0]), np.array(transition))
    train = draw(truth, 0)
    fit = fit_markov(few_levels(train), train, draw(truth, 1))
    np.testing.assert_allclose(fit.probabilities, truth.probabilities, atol=4 * 0.5 / np.sqrt(5000))
    assert np.array_equal(*fit.probabilities[:2]) == (transition[0] == transition[1])
    assert few_levels(draw(autoregressive([]), 0)) is None
