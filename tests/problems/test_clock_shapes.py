"""The shape of a steady cycle under a stimulus that changes slowly, and the replay of what lies on top of a clock."""

import numpy as np
import pytest
import scipy.signal

from benchmarks.scorecard import structured
from mlpws.core.trials import Trials
from mlpws.models.solvers.laws.cued import cues_for
from mlpws.problems.series.planning.clock.cycles import find_cycles
from mlpws.search.replays.race import ReplayRace

T = np.arange(10_000)


def stimulus(name, scatter):
    rng = np.random.default_rng(0)
    chain = structured.CHAINS[name](rng)
    return structured.chain_recording(
        rng, chain._replace(spreads=np.hypot(chain.spreads, scatter)), 0.5, len(T)
    ).s[:, 0]


def replay_race(s, covariate=None):
    parts = [None if each is None else each.reshape(40, 250, 1) for each in (s, covariate)]
    trials = Trials(parts[0], parts[0], np.arange(40), 50, z=parts[1])
    train, validation = trials[np.arange(40) % 4 != 2], trials[2::4]
    return ReplayRace(
        train, validation, cues_for(train, None, 1), 0.05 / s.std(), 0.003, (0, 0), most_steps=6400
    ).race


def test_slow_noise_leaves_no_false_steps_in_a_cycle_of_blocks():
    blocks = 2 * scipy.signal.square(T / 17.3, 0.7)
    noise = scipy.signal.lfilter([0.19**0.5], [1, -0.9], np.random.default_rng(0).normal(size=len(T)))
    steps = np.diff(find_cycles(blocks + noise, np.ones(len(T), bool)))
    # The noise changes by 0.44 a step. A few of the 183 edges may come a step off.
    assert (np.abs(steps[np.diff(blocks) == 0]) > 0.05).sum() < 20


def test_a_noisy_rhythm_is_replayed_by_its_phases():
    entries = replay_race(stimulus("rhythm", 0.2)).ranked
    by_phase, by_clusters = (
        next(each.scores for each in entries if words in each.name) for words in ("phases", "values, in")
    )
    gains = (by_phase - by_clusters).mean(axis=0)
    assert gains.mean() > 2 * gains.std() / np.sqrt(len(gains))


def test_words_on_a_known_trend_are_replayed_as_well_as_without_it():
    rng, trend = np.random.default_rng(0), 4 * np.exp(-T / 3000)
    # Each word has a level of its own, so the mean of a stretch wanders with the words that it holds.
    words = rng.normal(size=(3, 10)) + np.c_[[-2, 0, 2]]
    s = rng.normal(words[rng.integers(3, size=len(T) // 10)].ravel(), 0.1)
    rough = rng.normal(trend, 0.01)
    plain, on_trend = (each.leader.scores.mean() for each in (replay_race(s), replay_race(s + trend, rough)))
    assert on_trend == pytest.approx(plain, abs=0.15)


def test_a_trend_that_was_fitted_to_the_words_too_is_mended_beside_their_states():
    rng, trend = np.random.default_rng(0), 4 * np.exp(-T / 3000)
    words = rng.normal(size=(3, 10)) + np.c_[[-2, 0, 2]]
    # The high word grows more common, so a regression on the trend alone gets its size wrong by almost a third.
    picks = np.where(rng.random(len(T) // 10) < T[::10] / len(T) / 2, 2, rng.integers(3, size=len(T) // 10))
    s = rng.normal(words[picks].ravel(), 0.1) + trend
    residuals = replay_race(s, rng.normal(trend, 0.01)).winner.residuals
    taken_out = (residuals.stimulus - residuals.values[0])[:, 50:]
    error_alone = np.polyfit(trend, s, 1)[0] - 1
    error = taken_out.std() / trend.reshape(40, 250)[np.arange(40) % 4 != 2, 50:].std() - 1
    assert abs(error) < abs(error_alone) / 2


@pytest.mark.parametrize("period", [21.37, 33.9, 47.11])
def test_noise_moves_no_edge_of_a_cycle_that_keeps_perfect_time(period):
    teeth = 2 * scipy.signal.sawtooth(2 * np.pi * T / period)
    found = find_cycles(teeth + np.random.default_rng(0).normal(size=len(T)), np.ones(len(T), bool))
    # Of 200 to 470 edges, only those that fall within the error of the phase from a sample can be missed.
    assert (np.abs(found - teeth) > 2).sum() <= 4
