"""The right number with no options, from recordings of many kinds."""

import numpy as np
import pytest
import scipy.signal

import mlpws
from tests import recordings
from tests.recordings import KINDS, QUICK, check, codes, finding

every_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)


@every_kind
def test_a_small_recording_gives_its_rate(kind):
    s, x, rate = kind(np.random.default_rng(0), 18_000)
    check(recordings.scored_on_most(s, x), rate, 0.94)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@every_kind
def test_a_full_recording_gives_its_rate(kind, seed):
    s, x, rate = kind(np.random.default_rng(seed), 20_000)
    check(mlpws.estimate(s, x), rate, 0.9)


@pytest.mark.slow
def test_the_bound_survives_all_the_choosing():
    too_high = 0
    for seed in range(100):
        s, x, rate = KINDS[seed % len(KINDS)](np.random.default_rng(100 + seed), 2000)
        result = mlpws.estimate(s, x, seed=seed)
        too_high += result.rate_bits - 2 * result.rate_bits_stderr > rate
    assert too_high <= 5


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        (recordings.rectified, lambda s, x: (1e-6 * s + 1, 5 - 1e4 * x)),
        (recordings.converter, lambda s, x: (3e4 - s, 0.0488 * (x - 100))),
        (recordings.spike_rates, lambda s, x: (s, np.where(x, -1, 1))),
        (recordings.symbols, lambda s, x: (np.array([7, -2, 0.5])[s], np.array([4, 9, 1, -3, 0, 2.5])[x])),
        (recordings.integrator, lambda s, x: (s[40:], x[:-40])),
        (recordings.pulses, lambda s, x: (s[:-25], x[25:])),
    ],
    ids=["units", "volts", "signs", "labels", "delay", "advance"],
)
def test_units_labels_and_delays_change_nothing(kind, change):
    s, x, _ = kind(np.random.default_rng(1), 4000)
    before, after = (mlpws.estimate(*pair, **QUICK) for pair in ((s, x), change(s, x)))
    error = before.rate_bits_stderr
    if len(change(s, x)[0]) < len(s):  # a delay also changes which steps are scored
        error = 3 * np.hypot(error, after.rate_bits_stderr)
    assert after.rate_bits == pytest.approx(before.rate_bits, abs=error)


def test_a_feature_that_repeats_another_adds_nothing():
    s, noise = np.random.default_rng(0).normal(size=(2, 6000))
    check(
        mlpws.estimate(np.c_[s, 2 * s + 1][None], (s + noise)[None, :, None], model="glm", **QUICK), 0.5, 0.95
    )


def test_a_smooth_stimulus_is_shown_to_follow_its_fitted_law():
    s, x, _ = recordings.band_limited(np.random.default_rng(0), 5000)
    noise = mlpws.estimate(s, x, model="glm", **QUICK).checks.innovations
    error = noise.size**-0.5
    assert np.square(noise).mean() == pytest.approx(1, abs=4 * 2**0.5 * error)
    assert abs((noise[:, 1:] * noise[:, :-1]).mean()) < 4 * error


def doses(levels, trials=60):
    rng = np.random.default_rng(0)
    s = np.outer(rng.choice(levels, trials), np.arange(40) >= 10)
    return s, rng.normal(s, 0.3)


@pytest.mark.parametrize("law", [None, {"name": "doses", "doses": [1, 2, 4], "start": 10}])
def test_a_dose_conveys_its_entropy_and_no_rate(law):
    result = mlpws.estimate(*doses([1.0, 2.0, 4.0]), input_model=law)
    assert result.mi == pytest.approx(np.log(3), abs=3 * result.mi_stderr + 1e-3)
    assert (result.bound, result.particles) == ("strict" if law else "fitted-input", 0)
    assert "curved" in codes(result)


@pytest.mark.slow
def test_a_slow_saturating_response_tells_doses_that_span_decades():
    s, noise = doses([0.0, 1.0, 10.0, 100.0], 120)[0], np.random.default_rng(1).normal(size=(120, 40))
    result = mlpws.estimate(s, scipy.signal.lfilter([0, 0.2], [1, -0.8], s / (s + 5)) + 0.05 * noise)
    assert result.mi == pytest.approx(np.log(4), abs=3 * result.mi_stderr + 1e-3)
    assert result.mi_stderr < 0.05


def test_the_same_flash_conveys_nothing():
    result = mlpws.estimate(*doses([1.0]), **QUICK)
    assert result.mi == pytest.approx(0, abs=1e-9)
    assert "repeated_stimulus" in codes(result)


def test_a_wrong_declared_law_is_measured_and_replaced():
    s, x, rate = recordings.pulses(np.random.default_rng(0), 8000)
    wrong = mlpws.estimate(
        s, x, input_model={"name": "telegraph", "levels": [0, 1], "dwell": [8.5, 8.5]}, **QUICK
    )
    switching = (1 - np.exp(-2 / 8.5)) / 2
    code_length = -(np.log2(switching) + 8.5 * np.log2(1 - switching)) / 9.5
    assert wrong.input_excess_bits == pytest.approx(code_length - rate, rel=0.1)
    assert (wrong.bound, "law_replaced" in codes(wrong)) == ("fitted-input", True)
    assert wrong.rate_bits == pytest.approx(rate, rel=0.1)
    right = mlpws.estimate(
        s, x, input_model={"name": "pulses", "shortest": [8, 8], "longest": [11, 11]}, **QUICK
    )
    assert (right.bound, right.input_excess_bits, codes(right)) == ("strict", 0, set())
    assert right.rate_bits == pytest.approx(rate, abs=3 * right.rate_bits_stderr + 0.002)


def test_a_wrong_continuous_law_gives_way_to_the_fitted_one():
    rng = np.random.default_rng(0)
    s = scipy.signal.lfilter([0.1**0.5], [1, -(0.9**0.5)], rng.normal(size=8000))
    result = mlpws.estimate(s, rng.normal(s), input_model="white", **QUICK)
    truth = recordings.gaussian_rate(recordings.power([0.1**0.5], [1, -(0.9**0.5)]))
    assert "law_replaced" in codes(result)
    assert result.rate_bits == pytest.approx(truth, abs=3 * result.rate_bits_stderr)


def test_a_shift_is_shown_and_a_saved_channel_takes_data_as_recorded(tmp_path):
    s, x, _ = recordings.late(np.random.default_rng(0), 4000)
    result = mlpws.estimate(s, x, dt=0.002)
    assert result.shift == 70
    assert "0.14 s" in str(result)
    result.save(tmp_path)
    assert (
        mlpws.estimate(s, x, dt=0.002, model={"name": "saved", "path": tmp_path}).rate_bits
        == result.rate_bits
    )
    channel = mlpws.load_channel(tmp_path / "model_fold1.safetensors")
    s, x = s[None, :1000, None], x[None, :1000, None]
    log_likelihood = channel.log_likelihood(s, x)
    assert log_likelihood[:, 100:].mean() == pytest.approx(-0.5 * np.log(2 * np.pi * np.e), abs=4 * 0.71 / 30)
    state = channel.start(1)
    stepped = np.hstack([state.step(s[:, t : t + 1], x[:, t]) for t in range(100)])
    np.testing.assert_allclose(stepped, log_likelihood[:, :100], atol=1e-4)
    with pytest.raises(mlpws.MlpwsError, match=r"shift.*70"):
        mlpws.estimate(s.repeat(4, axis=1), x.repeat(4, axis=1), channel=channel, shift=3)


def test_a_given_shift_is_used_and_a_missed_latency_is_not_called_no_information():
    s, x, _ = recordings.late(np.random.default_rng(0), 4000)
    result = mlpws.estimate(s, x, shift=90, **QUICK)
    assert (result.shift, codes(result)) == (90, {"nothing_found", "below_baseline"})
    assert result.trust == "with care"


def test_feedback_leaves_a_bound_under_a_fitted_law_which_replaces_a_wrong_one():
    noise = np.random.default_rng(0).normal(size=(2, 8000))
    x = scipy.signal.lfilter([1], [1, -0.4], noise.sum(axis=0))
    s = x - noise[1]
    fitted, declared = (
        mlpws.estimate(s, x, input_model=law, **QUICK) for law in (None, {"name": "ou", "tau": 1.3})
    )
    assert (fitted.bound, declared.bound, fitted.shift < 0) == ("fitted-input", "fitted-input", True)
    assert "law_replaced" in codes(declared)
    assert not finding(fitted, "feedback").is_note
    # The two are linear and Gaussian, so their coherence gives the truth.
    assert fitted.rate_bits == pytest.approx(fitted.linear_rate_bits, abs=3 * fitted.rate_bits_stderr)


def test_trials_that_are_shorter_than_the_stimulus_remembers_are_flagged():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(300, 1)) + 0.045 * rng.normal(size=(300, 50)).cumsum(axis=1)
    assert "curved" in codes(mlpws.estimate(s, rng.normal(s), model="glm"))


def test_drift_is_reported_and_widens_the_error():
    rng = np.random.default_rng(0)
    s = rng.normal(size=20_000)
    steady, drifting = (
        mlpws.estimate(s, rng.normal(s, noise), model="glm", length=100)
        for noise in (1, np.linspace(0.3, 2, len(s)))
    )
    assert ("drift" in codes(steady), "drift" in codes(drifting)) == (False, True)
    local = drifting.local_values().query("settled")
    error_if_independent = local.groupby(local["step"] // 100)["bits"].mean().sem()
    assert drifting.rate_bits_stderr > 1.5 * error_if_independent


def test_the_baseline_is_the_linear_rate_and_a_poor_model_falls_below_it():
    s, x, rate = recordings.two_latencies(np.random.default_rng(0), 20_000)
    result = mlpws.estimate(s, x, model={"name": "glm", "stimulus_lags": 2, "history_lags": 1})
    assert result.linear_rate_bits == pytest.approx(rate, abs=3 * np.sqrt(1 / 20_000) / np.log(2))
    assert "below_baseline" in codes(result)


def test_spikes_get_their_bits_and_a_dead_column_a_note():
    s, x, _ = recordings.spike_rates(np.random.default_rng(0), 3000)
    result = mlpws.estimate(s[None], np.dstack([x, 0 * x]), dt=0.002, model="glm", smc=QUICK["smc"])
    assert result.bits_per_spike == pytest.approx(result.rate_bits / x.mean(), rel=0.05)
    assert (codes(result), result.warnings) == ({"constant_responses"}, [])


def test_an_overconfident_channel_is_tempered():
    s, x, _ = recordings.late(np.random.default_rng(0), 3000, 0)
    sharp = mlpws.fit(s, s + 0.3 * (x - s), model="glm", cross_fit=False).channels
    s, x, rate = recordings.late(np.random.default_rng(1), 3000, 0)
    result = mlpws.estimate(s, x, channel=sharp)
    assert result.power < 0.3
    check(result, rate, 0.85)


def test_a_model_that_fails_on_new_data_says_so():
    s, x, _ = recordings.late(np.random.default_rng(0), 12_000, 0)
    channels = mlpws.fit(s, x, model="glm", cross_fit=False).channels
    result = mlpws.estimate(-s, x, channel=channels, input_model="white", cross_fit=False)
    assert ("model_failed" in codes(result), result.trust) == (True, "no")


@pytest.mark.parametrize("kind", [recordings.movie, recordings.mixed_columns], ids=["projected", "columns"])
def test_a_channel_that_reads_part_of_the_data_is_saved_whole(kind, tmp_path):
    s, x, _ = kind(np.random.default_rng(0), 3000)
    (channel,) = mlpws.fit(s, x, cross_fit=False).channels
    channel.save(tmp_path / "model.safetensors")
    loaded = mlpws.load_channel(tmp_path / "model.safetensors")
    np.testing.assert_array_equal(loaded.log_likelihood(s, x), channel.log_likelihood(s, x))
    assert loaded.sample(s[:, :20], np.random.default_rng(0)).shape == x[:, :20].shape


@pytest.mark.parametrize("length", [1, 2, 5])
@pytest.mark.parametrize("kind", [recordings.symbols, recordings.uniform], ids=["discrete", "continuous"])
def test_the_shortest_trials_work_too(kind, length):
    s, x, rate = kind(np.random.default_rng(0), 2000)
    check(mlpws.estimate(s.reshape(-1, length, 1), x.reshape(-1, length, 1), **QUICK), rate, 0.85)
