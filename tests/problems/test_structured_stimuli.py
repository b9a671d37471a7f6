"""Stimuli that a fitted law misses, and clocks that two signals share."""

import numpy as np
import pytest
import scipy.integrate
import scipy.signal

import mlpws
from benchmarks.scorecard import structured
from tests.recordings import QUICK, check, codes, finding, smooth

GLM = {"model": {"name": "glm", "stimulus_lags": 2, "history_lags": 1}, **QUICK}


class Copy:
    """The true channel: the stimulus, with normal noise of standard deviation 0.5."""

    def log_likelihood(self, s, x):
        return -2 * ((x - s) ** 2).sum(axis=-1)

    def start(self, trials):
        return self

    def step(self, s, x):
        return self.log_likelihood(s, x[:, None])

    def select(self, ancestors):
        pass


def of_chain(name, scatter=0.1, steps=8000):
    """Record the response to one of the scorecard's hidden chains, with `scatter` added to its values."""
    rng = np.random.default_rng(0)
    chain = structured.CHAINS[name](rng)
    return structured.chain_recording(
        rng, chain._replace(spreads=np.hypot(chain.spreads, scatter)), 0.5, steps
    )


@pytest.fixture(scope="module")
def words():
    recording = of_chain("words")
    return recording, mlpws.estimate(recording.s[:, 0], recording.x[:, 0], **GLM)


def test_words_in_random_order_give_their_rate_and_are_not_frozen_noise(words):
    recording, result = words
    check(result, recording.truth, 0.9)
    mixture = finding(result, "mixed_marginal")
    assert (mixture.numbers["bits"] > recording.truth, mixture.numbers["replay"] > 0.9) == (True, True)
    assert (result.trust == "no", "frozen_stimulus" in codes(result)) == (False, False)
    assert "replay" in result.methods()
    assert result.local_values()["bits"].sum() / result.n_trials == pytest.approx(
        result.mi / np.log(2), rel=0.02
    )


def test_a_saved_channel_and_a_users_own_get_the_mixture(words):
    recording, result = words
    s, x, options = recording.s[:, 0], recording.x[:, 0], {"cross_fit": False, "smc": QUICK["smc"]}
    assert mlpws.estimate(s, x, channel=result.channels, **options).mi == result.mi
    check(mlpws.estimate(s, x, channel=Copy(), **options), recording.truth, 0.9)


@pytest.mark.slow
@pytest.mark.parametrize("scatter", [0, 0.2])
@pytest.mark.parametrize("name", structured.CHAINS)
def test_structured_stimuli_give_their_rate_with_no_options(name, scatter):
    recording = of_chain(name, scatter, 10_000)
    check(result := mlpws.estimate(recording.s[:, 0], recording.x[:, 0]), recording.truth, 0.9)
    assert result.trust != "no"


@pytest.mark.parametrize("seasons", [0, 2])
def test_a_source_that_answers_its_target_in_waves_gives_its_transfer_entropy(seasons):
    loop = structured.loop_recording(np.random.default_rng(0), lambda past: np.sin(5 * past[-2]), 0.3, 6000)
    shared = seasons * np.sin(np.arange(6000) / 40)
    result = mlpws.transfer_entropy(loop.s[:, 0] + shared, loop.x[:, 0] + shared, **GLM)
    check(result, loop.truth, 0.9)
    assert ("uncertain_clock" in codes(result)) == bool(seasons)


def test_the_response_alone_takes_over_from_a_law_that_is_held_to_be_white():
    rng = np.random.default_rng(0)
    s, frequencies = smooth(rng, 8000, 0.9), np.linspace(0, np.pi, 2000)
    truth = np.log2(1 + 0.19 / np.abs(1 - 0.9 * np.exp(1j * frequencies)) ** 2).mean() / 2
    result = mlpws.estimate(s, rng.normal(s), input_model={"name": "fitted", "order": 0}, **GLM)
    check(result, truth, 0.9)
    assert finding(result, "mixed_marginal").numbers["response"] > 0.9


def test_under_a_right_law_nothing_is_mixed_in():
    s, noise = np.random.default_rng(0).normal(size=(2, 4000))
    result = mlpws.estimate(s, s + noise, input_model="white", **GLM)
    check(result, 0.5, 0.95, "strict")
    assert {"mixed_marginal", "law_replaced", "input_mismatch"}.isdisjoint(codes(result))


@pytest.mark.slow
@pytest.mark.parametrize("start", [(1, 1, 20), (5, 5, 5), (-3, 2, 30)])
def test_noiseless_chaos_gives_no_number(start):
    def slope(_, u):
        return 10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]

    times = 10 + 0.05 * np.arange(8000)
    s = scipy.integrate.solve_ivp(slope, (0, times[-1]), start, t_eval=times, rtol=1e-8).y[0]
    result = mlpws.estimate(s, np.random.default_rng(0).normal(s, 2))
    assert (result.trust, "intricate_stimulus" in codes(result)) == ("no", True)


T = np.arange(6000)
SHARED = {
    "seasons": 2 * np.sin(2 * np.pi * T / 365),
    "bleaching": 8 * np.exp(-T / 2500),
    "blocks": 3.0 * (T % 200 < 100),
    "sawtooth": 6 * (T / 41.7 % 1),
}


@pytest.mark.parametrize("function", [mlpws.estimate, mlpws.transfer_entropy])
@pytest.mark.parametrize("name", SHARED)
def test_signals_that_share_only_a_clock_share_nothing(name, function):
    rng = np.random.default_rng(0)
    result = function(
        SHARED[name] + smooth(rng, 6000, 0.5),
        np.roll(SHARED[name], 3 * (name != "bleaching")) + smooth(rng, 6000, 0.5),
        **QUICK,
    )
    assert result.rate_bits == pytest.approx(0, abs=3 * result.rate_bits_stderr + 0.002)
    assert (result.covariates, finding(result, "clock").is_note) == (0, True)


def test_spikes_that_follow_the_same_seasons_share_nothing():
    s, x = np.random.default_rng(0).poisson(np.exp(SHARED["seasons"] / 2 - 1), (2, 6000))
    result = mlpws.estimate(s, x, **QUICK)
    assert result.rate_bits < 3 * result.rate_bits_stderr + 0.002


def test_the_same_wave_in_every_trial_transfers_nothing():
    rng, wave = np.random.default_rng(0), 3 * np.sin(np.arange(64) / 2.5) * np.hanning(64)
    result = mlpws.transfer_entropy(
        wave[4:] + smooth(rng, (80, 60), 0.5), wave[:-4] + smooth(rng, (80, 60), 0.5), **QUICK
    )
    assert result.rate_bits == pytest.approx(0, abs=3 * result.rate_bits_stderr + 0.002)


@pytest.fixture(scope="module")
def humming():
    """The response holds the stimulus's noise 20 steps later, and its own share of the hum."""
    noise, other = np.random.default_rng(0).normal(size=(2, 6000))
    s, x = noise + 2 * np.sin(0.31 * T), np.roll(noise, 20) + other + np.cos(0.31 * T)
    return s, x, mlpws.estimate(s, x, **QUICK)


def test_what_lies_beyond_the_clock_is_found_at_its_latency(humming):
    check(result := humming[2], 0.5, 0.95)
    assert result.shift == 20


def test_a_channel_that_was_told_the_clock_is_saved_and_serves_data_without_one(humming, tmp_path):
    s, x, result = humming
    result.channels[0].save(tmp_path / "model.safetensors")
    loaded = mlpws.load_channel(tmp_path / "model.safetensors")
    assert (loaded.sizes, mlpws.estimate(s, x, channel=loaded, **QUICK).mi) == ((1, 1), result.mi)
    rng = np.random.default_rng(1)
    fresh = rng.normal(size=6000)
    check(mlpws.estimate(fresh, rng.normal(np.roll(fresh, 20)), channel=loaded, **QUICK), 0.5, 0.95)
    assert np.corrcoef(loaded.sample(fresh[None], rng)[0, 20:, 0], fresh[:-20])[0, 1] > 0.6
    generated = mlpws.generate(
        s, x, channel=loaded, input_model="white", trials=100, trial_length=40, particles=64
    )
    assert generated.rate_bits == pytest.approx(0.5, abs=4 * generated.rate_bits_stderr + 0.03)


def test_a_channel_with_no_input_for_the_clock_is_not_credited_with_it():
    rng = np.random.default_rng(0)
    s = SHARED["blocks"] + rng.normal(0, 0.5, 6000)
    check(mlpws.estimate(s, rng.normal(s, 0.5), channel=Copy(), **QUICK), 0.5, 0.95)


def test_an_estimator_that_takes_no_covariates_gets_the_clock_subtracted():
    s, x = np.random.default_rng(0).normal(SHARED["sawtooth"], 1, (2, 6000))
    result = mlpws.estimate(s, x, estimator="gaussian", length=8)
    assert result.mi == pytest.approx(result.curve.bias[-1], abs=4 * result.mi_stderr + 0.02)
    assert "clock" in codes(result)


def test_a_declared_law_is_honoured_for_one_short_train():
    rng = np.random.default_rng(0)
    trains = rng.choice([-1.0, 1.0], (60, 120))
    one, many = (
        mlpws.estimate(s, rng.normal(s), input_model={"name": "levels", "levels": [-1, 1]}, **GLM)
        for s in (trains[[0] * 60], trains)
    )
    assert one.rate_bits == pytest.approx(
        many.rate_bits, abs=3 * np.hypot(one.rate_bits_stderr, many.rate_bits_stderr)
    )
    assert ("stand_in" in codes(one), many.bound) == (True, "strict")


def test_looking_ahead_is_not_misled_by_the_white_noise_that_the_law_of_a_smooth_stimulus_holds():
    rng, band = np.random.default_rng(0), scipy.signal.butter(6, 0.4)
    s, idle = scipy.signal.lfilter(*band, rng.normal(size=12_000)), rng.normal(size=12_000)
    x = rng.normal(3 * s / s.std())
    options = {
        "given": idle,
        "model": {"name": "glm", "stimulus_lags": 8, "history_lags": 1},
        "cross_fit": False,
    }
    exact = mlpws.estimate(s, x, **options)
    twisted = mlpws.estimate(s, x, smc={"proposal": "twisted", "particles": 32}, **options)
    assert exact.particles == 0
    # The two score the same windows, so they differ by less than the error of either.
    assert [twisted.mi, twisted.mi_plain] == pytest.approx([exact.mi] * 2, abs=exact.mi_stderr)


def test_sines_too_close_to_pass_for_a_clock_are_still_not_random():
    s = np.sin(np.outer(T, [0.3, 0.3015, 0.7, 1.3]) + np.arange(4)).sum(axis=1)
    result = mlpws.estimate(s, np.random.default_rng(0).normal(s), **GLM)
    assert (result.trust, "deterministic_stimulus" in codes(result)) == ("no", True)
