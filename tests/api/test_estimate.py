import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import scipy.special
import torch

import mlpws
from mlpws.models.laws.families import ornstein_uhlenbeck
from mlpws.models.laws.markov import MarkovProcess
from mlpws.models.laws.protocol import sample_paths
from tests.systems import LinearSystem, SpikingChannel, linear_truth

OU = {"name": "ou", "tau": 5.0}
QUICK = {
    "model": {"name": "glm", "stimulus_lags": 2, "history_lags": 2},
    "trainer": {"max_epochs": 1},
    "particles": 32,
    "cross_fit": False,
}
LINEAR_RATE = np.diff(linear_truth(100))[-1] / np.log(2)
TRIALS = LinearSystem().trials(300, 20)
S, X = TRIALS.s[..., 0], TRIALS.x[..., 0]


def binary_noise_into_spikes(trials, length):
    rng = np.random.default_rng(0)
    s = rng.choice([-1.0, 1.0], (trials, length, 1))
    return s, SpikingChannel().sample(s, rng)


def test_importing_is_light_and_a_linear_answer_needs_neither_lightning_nor_numba(tmp_path):
    script = """
import sys, mlpws
assert not {"torch", "numpy", "pydantic"} & set(sys.modules)
import numpy as np
s, noise = np.random.default_rng(0).normal(size=(2, 5000))
assert mlpws.estimate(s, s + noise).mi > 0
assert not {"hydra", "wandb", "omegaconf", "pytorch_lightning", "numba"} & set(sys.modules)
from mlpws.cli import main
sys.argv[1:] = "dataset=linear model=glm n_train=50 n_val=20 n_test=20 length=4 logger=csv".split()
main()
assert "pytorch_lightning" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0


def test_a_call_is_silent_and_leaves_no_trace(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    state, legacy = torch.get_rng_state(), np.random.get_state()[1]  # noqa: NPY002
    mlpws.estimate(S, X, **QUICK)
    assert torch.equal(torch.get_rng_state(), state)
    assert np.array_equal(np.random.get_state()[1], legacy)  # noqa: NPY002
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_numpy_torch_and_pandas_agree():
    s, x = S.ravel(), X.ravel()
    index = pd.to_timedelta(np.arange(len(s)) * 10, unit="ms")
    results = [
        mlpws.estimate(s, x, dt=0.01, **QUICK),
        mlpws.estimate(torch.tensor(s, requires_grad=True), torch.tensor(x), dt=0.01, **QUICK),
        mlpws.estimate(pd.Series(s, index), pd.DataFrame({"voltage": x}, index), **QUICK),
    ]
    assert len({(result.mi, result.rate_bits, result.time_unit) for result in results}) == 1


def test_the_rate_is_right_in_any_units():
    trials = LinearSystem().trials(1, 40_000)
    s, x = trials.s.ravel(), trials.x.ravel()
    options = QUICK | {"cross_fit": True, "length": 100, "particles": None}
    plain, scaled = mlpws.estimate(s, x, **options), mlpws.estimate(1e-9 * s, 1e6 * x + 1e9, **options)
    assert plain.rate_bits == pytest.approx(LINEAR_RATE, rel=0.05)
    assert scaled.rate_bits == pytest.approx(plain.rate_bits, rel=0.005)
    assert (plain.bound, plain.warnings, scaled.warnings) == ("fitted-input", [], [])


def test_auto_bends_a_drive_where_a_linear_model_fails():
    x = np.abs(4 * S) + X - S
    raced, linear = (mlpws.fit(S, x, model=name, cross_fit=False) for name in ("auto", "glm"))
    assert any(each.architecture.drives for each in raced.channels)
    assert raced.val_loss < linear.val_loss - 0.3


def test_binary_noise_is_recognised_and_matches_the_exact_channel():
    s, x = binary_noise_into_spikes(1000, 40)
    exact = mlpws.estimate(s, x, input_model="levels", channel=SpikingChannel(), cross_fit=False)
    learned = mlpws.estimate(
        s, x, **QUICK | {"trainer": {"max_epochs": 20, "learning_rate": 0.05}, "particles": None}
    )
    assert (exact.estimator, exact.bound, learned.warnings) == ("pws", "strict", [])
    assert "2 levels" in learned.input_law
    assert learned.rate_bits == pytest.approx(exact.rate_bits, rel=0.05)


@pytest.mark.parametrize("declared", [None, {"name": "white", "hold": 4}])
def test_held_frames_give_the_closed_form(declared):
    rng = np.random.default_rng(0)
    s = rng.normal(size=10_000).repeat(4)[1:]
    result = mlpws.estimate(
        s, s + rng.normal(size=len(s)), input_model=declared, length=96, rate_start=12, **QUICK
    )
    assert result.rate_bits == pytest.approx(np.log2(1 + 4) / 2 / 4, abs=3 * result.rate_bits_stderr)
    assert (result.bound, result.warnings) == ("strict" if declared else "fitted-input", [])


def test_a_vector_input_gives_twice_the_information():
    s, x = (
        np.dstack([part, np.roll(part, 1, axis=0)])[::2]
        for part in vars(LinearSystem().trials(4000, 10)).values()
        if np.ndim(part) == 3
    )
    result = mlpws.estimate(s, x, input_model=OU | {"features": 2}, **QUICK | {"particles": None})
    assert result.mi == pytest.approx(2 * linear_truth(10)[-1], abs=3 * result.mi_stderr)
    assert result.bound == "strict"


@dataclass
class Coin:
    """An input process written from the docs alone: independent values of -1 or 1."""

    dimension = 1

    def start(self, past):
        return self

    def next_value(self):
        return self

    def advance(self, values):
        pass

    def select(self, ancestors):
        pass

    def draw(self, noise):
        return np.where(noise > 0, 1.0, -1.0)

    def noise_of(self, values, particle, uniform):
        return scipy.special.ndtri((uniform + (values > 0)) / 2)

    def log_prob(self, values):
        return np.full(values.shape[:2], -np.log(2))


def test_a_users_own_process_equals_the_built_in_one():
    s, x = binary_noise_into_spikes(100, 12)
    own, built_in = (
        mlpws.estimate(s, x, input_model=law, channel=SpikingChannel(), particles=16)
        for law in (Coin(), "levels")
    )
    assert (own.mi, own.bound) == (pytest.approx(built_in.mi), "strict")


def test_a_saved_estimate_and_its_channel_come_back(tmp_path):
    result = mlpws.estimate(S, X, dt=0.5, input_model=OU | {"tau": 2.5}, **QUICK)
    result.save(tmp_path)
    channel = mlpws.load_channel(tmp_path / "model.safetensors")
    again = mlpws.estimate(
        S, X, dt=0.5, input_model=OU | {"tau": 2.5}, channel=channel, particles=32, cross_fit=False
    )
    assert mlpws.load_result(tmp_path).rate_bits == result.rate_bits == again.rate_bits
    np.testing.assert_array_equal(channel.log_likelihood(S, X), result.channels[0].log_likelihood(S, X))
    assert "bit/s" in str(result)
    with pytest.raises(mlpws.MlpwsError, match=r"steps of 0\.5 s"):
        mlpws.estimate(S, X, dt=0.1, channel=channel)


def test_independent_signals_give_nothing_and_that_is_explained():
    s, x = (
        sample_paths(ornstein_uhlenbeck(100.0), 1, 8000, np.random.default_rng(seed)).ravel()
        for seed in (1, 2)
    )
    result = mlpws.estimate(s, x, **QUICK | {"cross_fit": True, "model": "glm"})
    assert result.mi < 2 * result.mi_stderr
    (finding,) = [each for each in result.findings if each.code == "nothing_found"]
    assert finding.cause in str(result)


def test_values_that_a_declared_law_never_produces_cost_strictness():
    result = mlpws.estimate(S > 0, X, input_model={"name": "telegraph", "dwell": [5, 5]}, **QUICK)
    assert result.bound == "fitted-input"
    assert any("never produces" in warning for warning in result.warnings)


def with_value(values, value):
    changed = values.copy()
    changed[3, 4] = value
    return changed


def test_a_nan_is_a_reported_gap():
    result = mlpws.estimate(S, with_value(X, np.nan), **QUICK)
    assert "NaN" in result.warnings[0]
    assert result.length == 20


@pytest.mark.parametrize(
    ("s", "x", "options", "cause"),
    [
        (S, with_value(X, np.inf), {}, "infinite"),
        (S, np.full_like(X, np.nan), {}, "NaN"),
        (S, np.ones_like(X), {}, "constant"),
        (S, S, {}, "copy of the stimulus"),
        (S, 3 * S + 1, {}, "noiseless"),
        (S, X[:, 1:], {}, "lengths of s and x differ"),
        (S[0], X[0], {}, "too little data"),
        (pd.Series(S[0], np.arange(20) ** 1.1), X[0], {}, "uneven"),
        (S, X, {"dt": -1}, "positive number"),
        (S, X, {"input_model": "pink"}, "input_model"),
        (S, X, {"input_model": {"name": "ou"}}, r"input_model\.tau must be given"),
        (S, X, {"input_model": OU | {"features": 2}}, "features is 2"),
        (S, X, {"input_model": 3}, "lacks dimension and start"),
        (S, X, {"input_model": MarkovProcess(np.arange(2.0), np.full((2, 2), 0.5), 3)}, "features is 3"),
        (S, X, {"channel": "lstm"}, "lacks log_likelihood"),
        (S, X, {"particles": 0}, "particles=0"),
        (S, X, {"trainer": {"epochs": 3}}, r"no option trainer\.epochs"),
    ],
)
def test_bad_input_gets_a_clear_message(s, x, options, cause):
    with pytest.raises(mlpws.MlpwsError, match=cause):
        mlpws.estimate(s, x, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("s_scale", "x_scale", "x_offset"), [(1, 1, 0), (1e-9, 1, 0), (1, 1e6, 1e9)])
def test_all_defaults_give_the_linear_rate(s_scale, x_scale, x_offset):
    trials = LinearSystem().trials(2000, 50)
    result = mlpws.estimate(s_scale * trials.s, x_scale * trials.x + x_offset)
    assert result.rate_bits == pytest.approx(LINEAR_RATE, rel=0.05)


@pytest.mark.slow
def test_all_defaults_give_the_spiking_rate():
    s, x = binary_noise_into_spikes(2000, 50)
    exact = mlpws.estimate(s, x, input_model="levels", channel=SpikingChannel())
    assert mlpws.estimate(s, x).rate_bits == pytest.approx(exact.rate_bits, rel=0.05)


@pytest.mark.slow
def test_the_error_bars_cover_the_truth():
    too_high = 0
    for seed in range(40):
        trials = LinearSystem().trials(60, 10, seed)
        result = mlpws.estimate(trials.s, trials.x, seed=seed, trainer={"max_epochs": 5})
        too_high += result.mi - 2 * result.mi_stderr > linear_truth(10)[-1]
    assert too_high <= 3
