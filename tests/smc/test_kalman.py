from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
import torch

import mlpws
from mlpws.models.drawing import simulate
from mlpws.models.laws.families import arma, oscillator
from mlpws.models.scaling import Scaling
from mlpws.search.filters.race import EVEN
from mlpws.settings.models import GlmModel
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.kalman import KalmanFilter
from tests.systems import LinearSystem, filtered, linear_truth, random_channel, sigmas_off


@pytest.mark.parametrize("warmup", [0, 4])
@pytest.mark.parametrize("process", [None, oscillator(0.05, 0.5)], ids=["ou", "oscillator"])
def test_it_is_the_joint_normal_law(process, warmup):
    system = LinearSystem(gain=2.0, process=process)
    trials = replace(system.trials(5, 12), warmup=warmup)
    trace = KalmanFilter.instead_of(ParticleFilter(system.process, system.channel, 1), trials).run(trials)
    np.testing.assert_allclose(trace.log_marginal.sum(axis=1), system.log_marginal(trials), rtol=1e-9)
    np.testing.assert_allclose(
        trace.log_conditional, system.channel.log_likelihood(trials.s, trials.x)[:, warmup:]
    )


@pytest.mark.parametrize("warmup", [0, 2])
def test_for_a_glm_with_units_and_correlated_noise_it_is_what_many_particles_give(warmup):
    channel = random_channel(GlmModel(output="gaussian", rank=1, stimulus_lags=4, history_lags=2), 2, 3)[1]
    channel.stimulus_scaling = Scaling(np.array([4.0, 6.0]), np.array([2.0, 3.0]))
    channel.target_scaling = Scaling(np.full(3, 0.3), np.array([0.7, 1.0, 0.5]))
    process = oscillator(0.1, 1.0).rescaled(2.0, 5.0).copies(2)
    particle_filter = ParticleFilter(process, channel, 2**15, EVEN)
    assert KalmanFilter.instead_of(particle_filter, LinearSystem().trials(1, 1)) is None  # its noise varies
    with torch.no_grad():
        channel.network.linear.weight[3:] = 0
    trials = replace(simulate(process, channel, 4, 8, np.random.default_rng(0)), warmup=warmup)
    exact, sampled = (
        KalmanFilter.instead_of(particle_filter, trials).run(trials),
        filtered(particle_filter, trials, False),
    )
    np.testing.assert_allclose(exact.log_conditional, sampled.log_conditional, atol=1e-4)
    # A step's mean weight has a relative error of about 1 / sqrt(M).
    np.testing.assert_allclose(exact.log_marginal, sampled.log_marginal, atol=4 * 2**-7.5)


def test_it_stays_accurate_for_a_smooth_input_and_faint_noise():
    numerator, denominator = scipy.signal.butter(4, 0.1)
    system = LinearSystem(gain=1e4, process=arma(list(-denominator[1:]), list(numerator)))
    trials = system.trials(400, 200)
    information = (
        KalmanFilter.instead_of(ParticleFilter(system.process, system.channel, 1), trials)
        .run(trials)
        .information
    )
    rates = (information[:, -1] - information[:, 99]) / 100
    gains = scipy.signal.freqz(numerator, denominator, 20_000)[1]
    truth = 0.5 * np.log1p(1e8 * np.abs(gains) ** 2).mean()
    assert rates.mean() == pytest.approx(truth, abs=3 * rates.std() / 20)


def test_auto_takes_it_unless_particles_were_asked_for_or_frames_are_held(program):
    exact = program("dataset=linear model=glm")
    assert (exact["particles"], exact["mi_plain"], exact["scheme"]) == (0, exact["mi"], {"exact": "kalman"})
    assert (abs(sigmas_off(exact, linear_truth()[-1])) < 3, "Kalman filter" in program.out) == (True, True)
    data = mlpws.simulate("linear", n_test=50, n_val=50)
    held = mlpws.simulate("linear", n_test=50, n_val=50, input_model={"hold": 2})
    assert mlpws.estimate(data, estimator="pws", particles=8).particles == 8
    assert mlpws.estimate(data, estimator="pws", smc="bootstrap").particles > 0
    assert mlpws.estimate(held, estimator="pws").particles > 0
