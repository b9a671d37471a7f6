"""Local values: what each step adds, and when."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats

import mlpws
from tests.systems import Delayed


def test_they_are_the_pointwise_information_at_the_recordings_own_times():
    s, noise = np.random.default_rng(0).normal(size=(2, 4000))
    table = pd.DataFrame(
        {"s": s, "x": s + 0.5 * noise}, index=pd.to_timedelta(5000 + 2 * np.arange(4000), "ms")
    )
    kept = table.drop(table.index[1000:1100])
    local = mlpws.estimate(
        kept["s"], kept["x"], input_model="white", channel=Delayed(0), particles=256
    ).local_values()
    rows = np.round((local["time"].to_numpy() - 5) / 0.002).astype(int)
    exact = scipy.stats.norm(0, 0.5).logpdf(0.5 * noise) - scipy.stats.norm(0, 1.25**0.5).logpdf(table["x"])
    assert np.median(np.abs(local["bits"] * np.log(2) - exact[rows])) < 0.02
    np.testing.assert_array_equal(kept["x"].iloc[local["step"]], table["x"].iloc[rows])
    assert len(set(rows)) == len(rows) > 3000


def test_they_show_when_the_source_acts_and_average_to_the_rate():
    s, x = np.random.default_rng(0).normal(size=(2, 12_000))
    is_on = np.arange(12_000) % 300 < 100
    result = mlpws.transfer_entropy(
        s, x + 2 * is_on * np.roll(s, 5), 0.01, given=np.roll(is_on, -5), cross_fit=False
    )
    local = result.local_values().query("settled")
    means = local["bits"].groupby(is_on[local["step"]]).agg(["mean", "sem"])
    assert (np.abs(means["mean"] - [0, np.log2(5) / 2]) < 3 * means["sem"] + 0.05).all()
    assert result.shift == 5
    assert local["bits"].mean() / 0.01 == pytest.approx(result.rate_bits, rel=0.02)
    assert result.plot_local().axes[0].get_xlabel() == "time (s)"


def test_a_twist_does_not_move_them_in_time():
    s, noise = np.random.default_rng(0).normal(size=(2, 8000))
    x = scipy.signal.lfilter([0.5, 0.8, 1, 0.6], [1], s) + noise
    exact = mlpws.estimate(s, x, model="glm", cross_fit=False)
    twisted = mlpws.estimate(
        s, x, channel=exact.channels, cross_fit=False, smc={"proposal": "twisted"}, particles=256
    )
    ours, theirs = (each.local_values()["bits"] for each in (twisted, exact))
    assert ours.corr(theirs) > 0.9
    assert ours.sum() * np.log(2) == pytest.approx(twisted.mi * twisted.n_trials)


def test_a_result_without_them_says_so():
    result = mlpws.estimate(
        mlpws.simulate("linear", n_train=16, length=4), estimator="mine", trainer={"max_epochs": 1}
    )
    assert 0 <= result.p_value <= 1
    with pytest.raises(mlpws.MlpwsError, match="no local values"):
        result.local_values()
