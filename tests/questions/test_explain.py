"""`explain` against channels whose filters, past and spectrum are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special

import mlpws
from tests.own_parts import Gru

LAGS = np.arange(12)
SLOW = np.sin(LAGS / 2.5) * np.exp(-LAGS / 4)
QUICK = {"model": "glm", "particles": 8, "trainer": {"max_epochs": 2}}


def cosine(found, truth):
    size = max(len(found), len(truth))
    one, other = (np.pad(each, (0, size - len(each))) for each in (found, truth))
    return one @ other / np.linalg.norm(one) / np.linalg.norm(other)


def past(values, weights):
    return signal.lfilter(weights, 1, values, axis=1)


class Windowed:
    """A channel in NumPy alone, which keeps each particle's whole path."""

    def __init__(self, log_likelihood):
        self.log_likelihood = log_likelihood

    def start(self, trials):
        return WindowedState(self.log_likelihood, trials)


class WindowedState:
    def __init__(self, log_likelihood, trials):
        self.score, self.s, self.x = log_likelihood, np.zeros((trials, 1, 0, 1)), np.zeros((trials, 0, 1))

    def step(self, s, x):
        earlier = np.broadcast_to(self.s, (*s.shape[:2], *self.s.shape[2:]))
        self.s = np.concatenate([earlier, s[:, :, None]], axis=2)[:, :, -12:]
        self.x = np.concatenate([self.x, x[:, None]], axis=1)[:, -12:]
        scores = self.score(self.s.reshape(-1, *self.s.shape[2:]), self.x.repeat(s.shape[1], axis=0))
        return scores[:, -1].reshape(s.shape[:2])

    def select(self, ancestors):
        self.s = np.take_along_axis(self.s, ancestors[:, :, None, None], axis=1)


def test_a_users_spiking_channel_shows_its_two_filters_and_its_refractory_period():
    first, second = np.linalg.qr(np.c_[SLOW, np.cos(LAGS) * np.exp(-LAGS / 3)])[0].T

    def odds(s):
        return -2.5 + past(s, first) + 0.8 * past(s, second) ** 2

    def log_likelihood(s, x):
        drive = odds(s) + past(x, [0, -30])
        return (x * drive - np.logaddexp(0, drive))[..., 0]

    rng = np.random.default_rng(0)
    s = rng.normal(size=(160, 30, 1))
    x = 1.0 * (rng.random(s.shape) < special.expit(odds(s)))
    for t in range(1, 30):
        x[:, t] *= 1 - x[:, t - 1]
    found = mlpws.explain(
        s,
        x,
        channel=Windowed(log_likelihood),
        input_model="white",
        smc="bootstrap",
        particles=8,
        shift=0,
        cross_fit=False,
    )
    assert len(found.filters) == 2
    assert abs(cosine(found.filters[0, :, 0], second)) > 0.97
    assert cosine(found.filters[1, :, 0], first) > 0.97  # with the sign that makes the response rise
    assert np.isnan(found.filters_stderr).all()
    np.testing.assert_allclose(found.history()["factor"][:3], [0, 1, 1], atol=1e-6)
    bowl = found.nonlinearity().query("filter == 0")["response"].to_numpy()
    assert min(bowl[1], bowl[-2]) > 3 * bowl[7]


def test_a_users_channel_that_knows_only_the_levels_of_its_stimulus():
    means = {0.0: 0.0, 1.0: 1.0}

    def log_likelihood(s, x):
        return -0.5 * np.square(x - past(np.vectorize(means.get, otypes=[float])(s), [0, 0.4, -0.2]))[..., 0]

    rng = np.random.default_rng(0)
    s = rng.integers(2, size=(200, 20, 1)).astype(float)
    x = past(s, [0, 0.4, -0.2]) + rng.normal(size=s.shape)
    found = mlpws.explain(
        s, x, channel=Windowed(log_likelihood), smc="bootstrap", particles=16, shift=0, cross_fit=False
    )
    assert cosine(found.filters[0, :, 0], np.array([0, 2, -1])) > 0.99


@pytest.fixture(scope="module")
def smooth():
    """A leaky response, 5 steps late, to noise that has almost no power above a tenth of the sampling rate."""
    rng = np.random.default_rng(0)
    low_pass = signal.butter(6, 0.2)
    s = signal.lfilter(*low_pass, rng.normal(size=6000))
    weights = np.r_[np.zeros(5), SLOW]
    x = signal.lfilter([1], [1, -0.6], signal.lfilter(weights, 1, s) + 0.3 * rng.normal(size=6000))
    found = mlpws.explain(s, x, dt=0.002)
    gain = (
        signal.freqz(*low_pass, found.frequencies, fs=500)[1]
        * signal.freqz(weights, 1, found.frequencies, fs=500)[1]
    )
    return found, weights, np.log2(1 + np.abs(gain / 0.3) ** 2)


def test_the_filter_is_in_the_recordings_own_time_and_holds_no_noise_where_the_stimulus_has_no_power(smooth):
    found, weights, _ = smooth
    assert found.shift > 0
    assert cosine(found.filters[0, :, 0], weights) > 0.95
    assert 0 < found.filters_stderr.max() < 0.2
    history = found.history()
    assert history["weight"][0] == pytest.approx(0.6, abs=0.05)
    assert history["time"][0] == pytest.approx(0.002)


def test_the_spectrum_of_a_linear_channel_is_shannons(smooth):
    found, _, truth = smooth
    assert found.frequencies[-1] == pytest.approx(250)
    assert np.trapezoid(found.density_bits, found.frequencies) == pytest.approx(found.rate_bits)
    assert np.abs(found.density_bits - truth).sum() < 0.1 * truth.sum()


def test_an_explanation_comes_back_whole(smooth, tmp_path):
    found = smooth[0]
    found.save(tmp_path / "run")
    loaded = mlpws.load_result(tmp_path / "run")
    assert (type(loaded), str(loaded)) == (mlpws.Explanation, str(found))
    for table in ("to_frame", "nonlinearity", "history", "spectrum"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(found, table)())
    assert (tmp_path / "run/report.html").read_text("utf-8").count("<h2>What is encoded") == 1


@pytest.mark.slow
def test_a_movie_held_in_frames_shows_its_receptive_field_to_each_cell():
    rng = np.random.default_rng(0)
    field = np.exp(-np.square(np.arange(25) - 8) / 4)
    s = rng.choice([-1.0, 1.0], size=(1, 1500, 25)).repeat(2, axis=1)
    x = past(s @ field[:, None], [0, 0, 1, -0.5]) * [1, 0, -0.5] + rng.normal(size=(1, 3000, 3)) * [1, 0, 1]
    found = mlpws.explain(
        s, x, input_model={"name": "levels", "features": 25, "hold": 2}, cross_fit=False, particles=8
    )
    truth = np.outer([0, 0, 1, -0.5], field)
    assert abs(cosine(found.filters[0].ravel(), truth.ravel())) > 0.95
    assert found.frequencies[-1] == pytest.approx(0.25)
    slopes = (
        found.nonlinearity().query("filter == 0").groupby("cell")["response"].agg(lambda each: each.iloc[-1])
    )
    assert slopes["1"] * slopes["3"] < 0 == slopes["2"]
    assert len(found.plot().axes) >= 6


@pytest.mark.slow
def test_a_response_that_leads_keeps_lag_zero_at_the_present():
    s, noise = np.random.default_rng(0).normal(size=(2, 3000))
    found = mlpws.explain(
        s, 0.6 * np.roll(s, -4) + 0.8 * np.roll(s, 1) + noise, input_model="white", cross_fit=False
    )
    assert (found.filters_ahead[0, 3, 0], found.filters[0, 1, 0]) == pytest.approx((0.6, 0.8), abs=0.08)


def test_independent_signals_have_no_filter_and_no_spectrum(tmp_path):
    s, x = np.random.default_rng(0).normal(size=(2, 100, 20))
    mlpws.explain(s, x, input_model="white", cross_fit=False, **QUICK).save(tmp_path / "run")
    found = mlpws.load_result(tmp_path / "run")
    assert (len(found.filters), len(found.frequencies)) == (0, 0)
    assert "No filter" in str(found)


class Fragile(Gru):
    is_broken = False

    def forward(self, *arguments, **options):
        if Fragile.is_broken:
            raise RuntimeError("broken")
        return super().forward(*arguments, **options)


def test_the_report_of_an_estimate_opens_with_the_filters_and_outlives_their_failure(tmp_path, monkeypatch):
    data = mlpws.simulate("linear", n_train=100, n_val=20, n_test=60, length=8)
    result = mlpws.estimate(data, **QUICK | {"model": Fragile})
    result.save(tmp_path / "whole")
    page = (tmp_path / "whole/report.html").read_text("utf-8")
    assert page.index('<img alt="What is encoded"') == page.index("<img")
    # That the failure shows only now also proves that the estimate itself did not do this work.
    monkeypatch.setattr(Fragile, "is_broken", True)
    result.save(tmp_path / "broken")
    assert "could not be worked out" in (tmp_path / "broken/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_learned_channel_shows_a_filter_that_acts_only_through_its_square():
    rng = np.random.default_rng(0)
    first, second = np.linalg.qr(np.c_[SLOW, np.cos(LAGS) * np.exp(-LAGS / 3)])[0].T
    s = rng.normal(size=(1, 30_000))
    x = rng.random(s.shape) < special.expit(-3 + 1.5 * past(s, first) + 0.8 * past(s, second) ** 2)
    filters = mlpws.explain(s[0], 1.0 * x[0]).filters[:2, :, 0]
    for truth in (first, second):
        assert max(abs(cosine(each, truth)) for each in filters) > 0.9
