"""`predictive_information` against known answers, and against signals that only seem related."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special

import mlpws

STEPS = 4000
TIME = np.arange(STEPS)


def smooth(rng, *shape):
    return signal.lfilter([0.6], [1, -0.8], rng.normal(size=shape or STEPS))


def assert_reaches(found, truths, share=0.9):
    assert (found.bits <= np.array(truths) + 3 * found.bits_stderr).all()
    assert (found.bits >= share * np.array(truths) - 3 * found.bits_stderr).all()
    assert (found.bits_stderr < 0.05).all()


def test_it_matches_kalmans_filter_through_a_bend_and_comes_back_whole(tmp_path):
    rng = np.random.default_rng(0)
    s, unknown = smooth(rng), 1.0
    for _ in range(100):
        unknown = 1 / (1 / (0.64 * unknown + 0.36) + 1)
    leads = np.array([3, 0])
    found = mlpws.predictive_information(s, np.exp(s + rng.normal(size=STEPS)), dt=0.01, leads=leads)
    assert_reaches(found, -0.5 * np.log2(1 - 0.64**leads * (1 - unknown)))
    found.save(tmp_path / "run")
    loaded = mlpws.load_result(tmp_path / "run")
    assert (loaded, str(loaded)) == (found, str(found))
    pd.testing.assert_frame_equal(loaded.to_frame(), found.to_frame())
    assert found.to_frame()["time"].tolist() == [0.03, 0]


@pytest.mark.slow
def test_a_vector_is_remembered_far_beyond_a_window_and_only_after_the_latency():
    s, noise = np.random.default_rng(0).normal(size=(2, 1, STEPS, 2))
    found = mlpws.predictive_information(s, np.roll(s, 6, axis=1) + noise, leads=[-500, -5])
    assert_reaches(found, [1, 0])


def test_spikes_tell_of_the_middle_one_of_three_levels():
    rng = np.random.default_rng(0)
    s = rng.integers(3, size=STEPS)
    chances = np.array([0.05, 0.7, 0.05])
    entropies = (special.entr(p) + special.entr(1 - p) for p in (chances.mean(), chances))
    truth = (next(entropies) - next(entropies).mean()) / np.log(2)
    assert_reaches(
        mlpws.predictive_information(1.0 * s, 1.0 * (rng.random(STEPS) < chances[s]), leads=[0]), [truth]
    )


def test_trials_that_are_sorted_by_their_stimulus_tell_which_it_is():
    rng = np.random.default_rng(0)
    s = (np.array([[1.0], [-1.0]]) * rng.choice([-1, 1], 8)).repeat(100, axis=0)
    found = mlpws.predictive_information(s, s + 0.1 * rng.normal(size=s.shape), leads=[2])
    assert found.bits[0] == pytest.approx(1, abs=0.1)


UNRELATED = {
    "wandering": lambda rng: rng.normal(size=(2, STEPS)).cumsum(axis=1),
    "trend": lambda rng: rng.normal(size=(2, STEPS)) + 10 * TIME / STEPS,
    "events in a cycle": lambda rng: 1.0 * (rng.random((2, STEPS)) < special.expit(3 * np.sin(TIME / 10))),
    "a cycle in the size": lambda rng: rng.normal(size=(2, STEPS)) * np.exp(np.sin(TIME / 50)),
    "blocks of two sizes": lambda rng: rng.normal(size=(2, STEPS)) * np.where(TIME // 150 % 2, 3, 0.5),
    "a trend in the size": lambda rng: rng.normal(size=(2, STEPS)) * np.exp(3 * TIME / STEPS),
    "frozen": lambda rng: (
        np.tile(smooth(rng, 600), (4, 1)),
        smooth(rng, 600) + 0.2 * rng.normal(size=(4, 600)),
    ),
    "one short design": lambda rng: (
        np.tile(smooth(rng, 40), (50, 1)),
        smooth(rng, 40) + 0.2 * rng.normal(size=(50, 40)),
    ),
}


@pytest.mark.parametrize("kind", UNRELATED)
def test_signals_that_share_only_the_time_tell_nothing(kind):
    found = mlpws.predictive_information(*UNRELATED[kind](np.random.default_rng(0)), leads=[0])
    assert found.bits[0] <= 3 * found.bits_stderr[0]


def test_a_cycle_in_the_size_of_both_signals_hides_nothing_that_links_them():
    s, noise = np.random.default_rng(0).normal(size=(2, STEPS)) * np.exp(np.sin(TIME / 50))
    found = mlpws.predictive_information(s, s + noise, leads=[0])
    assert_reaches(found, [0.5])
    assert [each.code for each in found.findings] == ["clock"]


@pytest.mark.slow
def test_the_default_leads_reach_past_the_latency_and_the_stimuluss_memory():
    rng = np.random.default_rng(0)
    s = smooth(rng)
    found = mlpws.predictive_information(s, np.roll(s, 10) + rng.normal(size=STEPS))
    assert found.leads[0] <= -10
    assert found.bits[0] > 0.6 > 0.03 > found.bits[-1]


@pytest.mark.parametrize(
    ("leads", "cause"),
    [
        ([0, 1000], "keep leads between .* at least 20"),
        ([-(10**30)], "too few pairs"),
        ([], "leads"),
        ([0.5], "leads"),
    ],
)
def test_an_impossible_lead_is_refused(leads, cause):
    with pytest.raises(mlpws.MlpwsError, match=cause):
        mlpws.predictive_information(*np.random.default_rng(0).normal(size=(2, 1000)), leads=leads)


def test_a_stimulus_that_is_only_a_clock_is_refused():
    s = np.sin(TIME / 10)
    with pytest.raises(mlpws.MlpwsError, match="fixed function of time"):
        mlpws.predictive_information(s, s + np.random.default_rng(0).normal(size=STEPS))
