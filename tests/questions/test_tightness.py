"""The full rate from repeats, against known rates."""

import json

import numpy as np
import pytest
from scipy import special

import mlpws
from tests.repeats import QUICK, counts, hidden, played, spikes, voltage


def assert_meets(found, truth, widest=0.08):
    assert found.full_rate_bits == pytest.approx(truth, abs=3 * found.full_rate_bits_stderr)
    assert found.full_rate_bits_stderr < widest * truth


def codes(result):
    return [each.code for each in result.findings]


@pytest.fixture(scope="module")
def leaky():
    """A channel that was learned on a fresh stimulus, and a function that asks for its tightness on some repeats."""
    rng = np.random.default_rng(0)
    s = rng.normal(size=6000)
    x = voltage(rng, s, 1)[0][0]
    options = {"input_model": "white", "length": 100, "cross_fit": False}
    channels = mlpws.fit(s, x, model={"name": "glm", "output": "gaussian"}, **options).channels
    return lambda *repeats: mlpws.tightness(s, x, repeats=played(*repeats), channel=channels, **options)


@pytest.fixture(scope="module")
def cell():
    rng = np.random.default_rng(0)
    s = rng.normal(size=2000)
    x, truth = spikes(rng, s, 20)
    return played(s, x), truth, mlpws.tightness(*played(s, x), 0.01, precisions=[3], **QUICK)


def test_a_refractory_cell_gets_its_full_rate_by_both_methods(cell):
    _, truth, found = cell
    assert_meets(found, 100 * truth, widest=0.1)
    assert found.direct_rate_bits == pytest.approx(100 * truth, abs=3 * found.direct_rate_bits_stderr)
    assert found.share == found.rate_bits / found.full_rate_bits < 0.5


def test_an_estimate_tells_the_same_share_and_keeps_it(cell, tmp_path):
    arrays, _, found = cell
    result = mlpws.estimate(*arrays, 0.01, channel=found.estimate.channels, **QUICK)
    assert (result.rate_bits, result.share, result.n_repeats) == (found.rate_bits, found.share, 20)
    result.save(tmp_path)
    (line,) = [each for each in str(mlpws.load_result(tmp_path)).splitlines() if "Tightness" in each]
    assert f"{found.share:.0%}" in line


def test_an_estimate_finds_the_full_rate_from_only_some_of_very_many_repeats(tmp_path):
    rng = np.random.default_rng(0)
    s, frozen = rng.normal(size=6000), rng.normal(size=2500)
    repeated, truth = voltage(rng, frozen, 200)
    path = tmp_path / "cell.npz"
    np.savez(path, s=s, x=voltage(rng, s, 1)[0][0], s_repeat=frozen, x_repeat=repeated)
    result = mlpws.estimate(mlpws.read(path), **QUICK)
    assert 32 <= result.n_repeats < 200
    assert_meets(result, truth)


def test_a_result_comes_back_whole(cell, tmp_path):
    found = cell[2]
    found.save(tmp_path)
    loaded = mlpws.load_result(tmp_path)
    assert (loaded, str(loaded)) == (found, str(found))
    assert loaded.to_frame().equals(found.to_frame())
    assert json.loads((tmp_path / "tightness.json").read_text())["share"] == found.share


def test_coarser_spike_times_tell_less(cell):
    table = cell[2].to_frame().set_index("steps")
    assert table.loc[3, "time"] == pytest.approx(0.03)
    assert (
        0 < table.loc[3, "rate_bits"] < table.loc[3, "full_rate_bits"] < 0.6 * table.loc[1, "full_rate_bits"]
    )
    assert table["direct_rate_bits"].dropna().is_monotonic_decreasing


def test_an_estimate_stands_where_the_share_cannot_be_told():
    rng = np.random.default_rng(0)
    s = rng.normal(size=600)
    result = mlpws.estimate(*played(s, spikes(rng, s, 3)[0]), **QUICK)
    assert result.rate_bits > 0
    assert (result.share, result.full_rate_bits, "Tightness" in str(result)) == (None, None, False)


def test_repeats_may_come_apart_from_the_other_data(leaky):
    rng = np.random.default_rng(1)
    s = rng.normal(size=1500)
    x, truth = voltage(rng, s, 10)
    found = leaky(s, x)
    assert_meets(found, truth)
    assert found.direct_rate_bits is None
    assert found.findings == found.estimate.findings


def test_slow_changes_of_gain_and_of_timing_are_allowed_for(leaky):
    rng = np.random.default_rng(1)
    s = rng.normal(size=1500)
    x, truth = voltage(rng, s, 10, gains=np.linspace(0.5, 1.5, 10))
    found = leaky(s, x)
    assert_meets(found, truth)
    assert "unsteady_repeats" in codes(found)
    x, truth = voltage(rng, s, 10)
    x[3], x[7] = np.roll(x[3], 2), np.roll(x[7], -1)
    (note,) = [each for each in leaky(s, x).findings if each.code == "unsteady_repeats"]
    assert "3 steps" in note.cause


def test_repeats_of_another_kind_of_stimulus_are_warned_of(leaky):
    rng = np.random.default_rng(1)
    s = 2 * rng.normal(size=600)
    assert "unlike_repeats" in codes(leaky(s, voltage(rng, s, 6)[0]))


def test_a_right_model_leaves_nothing_to_gain_even_in_many_sparse_cells():
    rng = np.random.default_rng(0)
    s = rng.normal(size=1000)
    x = rng.random((8, 1000, 6)) < special.expit(np.linspace(-5, -2, 6) + s[:, None])
    found = mlpws.tightness(*played(s, x), **QUICK)
    assert abs(found.gains[-1].bits) < 3 * found.gains[-1].bits_stderr + 0.02 * found.rate_bits
    assert found.full_rate_bits - found.rate_bits < found.full_rate_bits_stderr


@pytest.mark.slow
def test_cells_with_shared_noise_get_their_joint_rate():
    rng = np.random.default_rng(0)
    s = rng.normal(size=1200)
    mixing, root = np.array([[1, 0.7], [0.5, -0.5]]), np.array([[0.5, 0], [0.4, 0.3]])
    x = np.c_[s, hidden(s)] @ mixing.T + rng.normal(size=(8, 1200, 2)) @ root.T
    noise = root @ root.T
    truth = np.log2(np.linalg.det(mixing @ mixing.T + noise) / np.linalg.det(noise)) / 2
    found = mlpws.tightness(
        *played(s, x), **QUICK | {"model": {"name": "glm", "output": "gaussian", "rank": 1}}
    )
    assert_meets(found, truth)


@pytest.mark.parametrize("mean", [1, pytest.param(12, marks=pytest.mark.slow)])
def test_counts_get_their_full_rate(mean):
    rng = np.random.default_rng(0)
    s = rng.normal(size=1000)
    x, truth = counts(rng, s, 16, mean)
    options = QUICK | {"model": {"name": "glm", "output": "negative_binomial"}}
    assert_meets(mlpws.tightness(*played(s, x), **options), truth, widest=0.15)


def test_repeats_are_found_inside_a_longer_recording():
    rng = np.random.default_rng(0)
    frozen = rng.normal(size=1000)
    s = np.concatenate([part for _ in range(6) for part in (rng.normal(size=300), frozen)])
    x, truth = voltage(rng, s, 1)
    found = mlpws.tightness(s, x[0], **QUICK)
    assert found.n_repeats == 6
    assert_meets(found, truth)


def test_bad_repeats_are_refused_with_what_is_needed():
    rng = np.random.default_rng(0)
    s = rng.normal(size=600)
    stimuli, x = played(s, spikes(rng, s, 6)[0])
    fresh = rng.normal(size=stimuli.shape)
    second = (np.arange(6) == 1)[:, None]
    for arrays, options, cause in (
        ((fresh, x), {}, "At least 4 repeats"),
        ((stimuli[:3], x[:3]), {}, "only 3 times"),
        ((np.where(second, fresh, stimuli), x), {}, "trial 2 differs"),
        ((stimuli + 0.2 * second * fresh, x), {}, "repeat 2 differs"),
        ((fresh, x), {"repeats": (stimuli[:2], x[:2])}, "at least 4 repeats"),
        ((fresh, x), {"repeats": (stimuli[:, :50], x[:, :50])}, "at least 200"),
        ((fresh, x), {"repeats": (fresh, x)}, "same stimulus"),
        ((stimuli, x + fresh), {"precisions": [2]}, "has to be counts"),
        ((stimuli, x), {"precisions": [100]}, "room for a jitter"),
        ((stimuli, x), {"estimator": "gaussian"}, 'needs estimator="mlpws"'),
    ):
        with pytest.raises(mlpws.MlpwsError, match=cause):
            mlpws.tightness(*arrays, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("respond", "repeats"), [(spikes, 30), (voltage, 10)])
def test_the_default_models_come_within_a_tenth_of_the_truth(respond, repeats):
    rng = np.random.default_rng(0)
    s = rng.normal(size=5000)
    x, truth = respond(rng, s, repeats)
    found = mlpws.tightness(*played(s, x))
    assert found.full_rate_bits == pytest.approx(truth, rel=0.1)
    x, _ = respond(rng, s, repeats, fine=0)
    found = mlpws.tightness(*played(s, x))
    assert found.full_rate_bits - found.rate_bits < found.full_rate_bits_stderr
