"""Validating whatever model was chosen, on repeats from arrays and from files."""

import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats

import mlpws
from mlpws.problems.problem import Source
from mlpws.questions.dispatch import load_job

SHIFT = 5
GLM = {"name": "glm", "stimulus_lags": 1, "history_lags": 1}


def chances(s):
    return scipy.special.expit(2 * np.roll(s, SHIFT, axis=-1) - 1.5)


@pytest.mark.parametrize(("output", "most"), [("bernoulli", 1), ("categorical", 3), ("discretised", 3)])
def test_a_right_model_of_any_output_gets_the_measures_of_the_truth(output, most):
    rng = np.random.default_rng(0)
    s, repeated = rng.normal(size=6000), rng.normal(size=400)
    x, again = rng.binomial(most, chances(s)), rng.binomial(most, chances(repeated), (20, 400))
    options = {"model": GLM | {"output": output}, "shift": SHIFT, "warmup": 15, "cross_fit": False}
    checked = mlpws.validate(s, x, repeats=(repeated, again), **options)

    counts, true = again[:, 20:], chances(repeated)[20:]
    gains = scipy.stats.binom.logpmf(counts, most, true) - scipy.stats.poisson.logpmf(counts, counts.mean())
    assert checked.mean_bits_per_spike == pytest.approx(gains.sum() / counts.sum() / np.log(2), abs=0.02)
    assert checked.spike_ratio == pytest.approx(1, abs=4 * (2 / counts.sum()) ** 0.5)
    assert checked.median_r_ratio > 1
    model = checked.rasters[checked.rasters["source"] == "model"]
    assert len(model) == pytest.approx(np.count_nonzero(counts), rel=0.1)


def test_a_silent_cell_beside_others_has_no_measures_and_spoils_none():
    rng = np.random.default_rng(0)
    s, repeated = rng.normal(size=(40, 30, 1)), rng.normal(size=(200, 1))
    x, again = (rng.poisson(np.exp(each - 1) * [0, 1]) for each in (s, np.tile(repeated, (9, 1, 1))))
    model = GLM | {"output": "poisson"}
    table = mlpws.validate(s, x, repeats=(repeated, again), model=model, cross_fit=False).to_frame()
    assert table[["r_ratio", "bits_per_spike"]].isna().to_numpy().tolist() == [[True, True], [False, False]]


@pytest.fixture
def arrays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    return {
        "s": rng.normal(size=(600, 2)),
        "x": rng.poisson(1, (600, 3)),
        "dt": 0.02,
        "s_repeat": rng.normal(size=(40, 2)),
        "x_repeat": rng.poisson(1, (4, 40, 3)),
    }


def planned(path, **keys):
    data = mlpws.read(path, shift=0, **keys)
    return load_job(Source(data._settings, 0)).problems[0].data


def test_a_file_brings_its_repeats_and_its_step(arrays):
    np.savez("cells.npz", **arrays)
    keys = {"layout": ["time", "feature"], "dt_from": "dt"}
    data = planned("cells.npz", cells=[3, 1], epochs=[0, 10], **keys)
    assert data.dt == pytest.approx(0.02)
    np.testing.assert_array_equal(data.repeats().x, arrays["x_repeat"][..., [2, 0]])
    np.testing.assert_array_equal(data.repeats().s, [arrays["s_repeat"]] * 4)
    assert planned("cells.npz", repeat_response=False, **keys).repeats is None


@pytest.mark.parametrize("clock", [{"dt_from": "dt"}, {"time": "t", "time_unit": "s"}])
def test_repeats_are_put_into_the_longer_steps_of_their_recording(arrays, clock):
    np.savez("cells.npz", **arrays, **({"t": 0.02 * np.arange(600)} if "time" in clock else {}))
    repeats = planned("cells.npz", layout=["time", "feature"], dt=0.04, **clock).repeats()
    np.testing.assert_allclose(repeats.s[0], arrays["s_repeat"].reshape(20, 2, 2).mean(axis=1))


def test_repeats_of_one_cell_may_lie_in_a_table_of_their_own(arrays):
    light, spikes = arrays["s_repeat"][:, 0], arrays["x_repeat"][..., 0]
    pd.DataFrame({"light": arrays["s"][:, 0], "spikes": arrays["x"][:, 0]}).to_csv("cell.csv", index=False)
    columns = {"trial": np.arange(4).repeat(40), "light": np.tile(light, 4), "spikes": spikes.ravel()}
    pd.DataFrame(columns).to_csv("again.csv", index=False)
    data = planned("cell.csv", stimulus="light", response="spikes", repeat_path="again.csv")
    np.testing.assert_array_equal(data.repeats().x[..., 0], spikes)


def changed(values, place, value):
    values = values.astype(float)
    values[place] = value
    return values


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda s, x: (changed(s, (2, 6), 9), x), "repeat 3 differs .* step 7"),
        (lambda s, x: (s[:1], x[:1]), "only one repeat"),
        (lambda s, x: (s, changed(x, (1, 20), np.nan)), "Repeat 2 has a gap"),
        (lambda s, x: ([s[0], s[1, :30]], [x[0], x[1, :30]]), "Repeat 2 has 30 steps"),
        (lambda s, x: (s, x[..., :2]), "response of size 2"),
        (lambda s, x: (s, x + 0.5), "must be counts"),
    ],
)
def test_bad_repeats_are_refused_with_their_fault(arrays, spoil, cause):
    repeats = spoil(np.tile(arrays["s_repeat"], (4, 1, 1)), arrays["x_repeat"])
    with pytest.raises(mlpws.MlpwsError, match=cause):
        mlpws.validate(arrays["s"][None], arrays["x"][None], repeats=repeats, shift=0)
