"""The shape of a steady cycle under a stimulus that changes slowly, and the replay of what lies on top of a clock."""

import numpy as np
import pytest
import scipy.signal

from benchmarks.scorecard import structured
from mlpws.core.recording import Segment
from mlpws.core.trials import Trials
from mlpws.models.solvers.laws.cued import cues_for
from mlpws.models.solvers.laws.expectation import fit_bent
from mlpws.problems.series.planning.clock.corners import Corner, Whitened, fit_corners
from mlpws.problems.series.planning.clock.cycles import find_cycles
from mlpws.problems.series.planning.clock.leeway import leeway_of
from mlpws.problems.series.planning.recurrence import StimulusTimes
from mlpws.search.replays.race import ReplayRace

T = np.arange(10_000)


def stimulus(name, scatter):
    rng = np.random.default_rng(0)
    chain = structured.CHAINS[name](rng)
    return structured.chain_recording(
        rng, chain._replace(spreads=np.hypot(chain.spreads, scatter)), 0.5, len(T)
    ).s[:, 0]


def cycles_in(values):
    return find_cycles(values, np.ones(len(values), bool))


def replay_race(s, covariate=None, leeway=None):
    parts = [None if each is None else each.reshape(40, 250, -1) for each in (s, covariate, leeway)]
    trials = Trials(parts[0], parts[0], np.arange(40), 50, z=parts[1], leeway=parts[2])
    train, validation = trials[np.arange(40) % 4 != 2], trials[2::4]
    return ReplayRace(
        train, validation, cues_for(train, None, 1), 0.05 / s.std(), 0.003, (0, 0), most_steps=6400
    ).race


def test_slow_noise_leaves_no_false_steps_in_a_cycle_of_blocks():
    blocks = 2 * scipy.signal.square(T / 17.3, 0.7)
    noise = scipy.signal.lfilter([0.19**0.5], [1, -0.9], np.random.default_rng(0).normal(size=len(T)))
    steps = np.diff(cycles_in(blocks + noise))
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
    found = cycles_in(teeth + np.random.default_rng(0).normal(size=len(T)))
    # Of 200 to 470 edges, only those that fall within the error of the phase from a sample can be missed.
    assert (np.abs(found - teeth) > 2).sum() <= 4


@pytest.mark.parametrize(
    "truth",
    [
        {Corner(0.3, True): 2.0},
        {Corner(0.2, True): 3.0, Corner(0.65, True): -3.0},
        {Corner(0.1, False): 8.0, Corner(0.6, False): -8.0},
    ],
    ids=["sawtooth", "blocks", "triangle"],
)
def test_a_cycle_is_found_to_have_just_its_corners(truth):
    phases, noise = T / 83.7 % 1, np.random.default_rng(0).normal(0, 0.5, len(T))
    cycle = sum(size * corner(phases) for corner, size in truth.items())
    corners, sizes = fit_corners(Whitened.of(cycle + noise, noise), phases)
    assert [each.is_jump for each in corners] == [each.is_jump for each in truth]
    found = sum(size * corner(phases) for corner, size in zip(corners, sizes, strict=True))
    # Each place and each size costs the noise's variance once, and 20 is far out for four of them.
    assert np.minimum(np.abs(found - cycle - np.mean(found - cycle)), 0.5).var() < 20 * 0.25 / len(T)


def test_blocks_under_slow_noise_are_fitted_better_than_by_the_mean_of_each_phase():
    blocks = 2 * scipy.signal.square(2 * np.pi * (T + 0.5) / 250, 0.4)
    noise = scipy.signal.lfilter([0.0199**0.5], [1, -0.99], np.random.default_rng(0).normal(size=len(T)))
    by_phase = noise.reshape(-1, 250).mean(axis=0).std()
    assert (cycles_in(blocks + noise) - blocks).std() < by_phase / 2


def test_the_blocks_of_a_spike_train_are_those_of_its_mean():
    rate = np.where(T % 200 < 80, 0.3, 0.05)
    found = cycles_in(np.random.default_rng(0).poisson(rate).astype(float))
    assert found[rate > 0.1].mean() - found[rate < 0.1].mean() == pytest.approx(0.25, abs=4 * 0.009)


def test_an_edge_that_comes_late_in_half_of_the_cycles_is_followed():
    rng = np.random.default_rng(0)
    blocks = np.where(40 + rng.integers(2, size=100).repeat(100) <= T % 100, 2.0, -2.0)
    found = cycles_in(blocks + rng.normal(0, 0.5, len(T)))
    left_in_the_middle = (
        100 * 2**2
    )  # the very first step is left out, since nothing shows its side of an edge
    assert np.square(found - blocks + blocks.mean())[1:].sum() < left_in_the_middle / 10


def test_the_top_of_a_wandering_rhythm_is_no_steady_cycle():
    rng = np.random.default_rng(0)
    phases = np.cumsum(rng.normal(1 / 25, 0.01, (40, len(T))), axis=1)
    rhythms = np.sin(2 * np.pi * phases) + rng.normal(0, 0.5, phases.shape)
    assert sum(cycles_in(each).any() for each in rhythms) <= 2


def test_a_replay_takes_the_error_of_a_trend_out_by_its_leeway():
    rng, trend = np.random.default_rng(0), 4 * np.exp(-T / 3000)
    levels = 1.5 * rng.integers(3, size=len(T))[np.cumsum(rng.random(len(T)) < 0.04)]
    s, fitted = rng.normal(levels, 0.3), rng.normal(trend + 0.25 * np.cos(T / 1100), 0.01)
    leeway = leeway_of([fitted], [], [T], T)
    plain = replay_race(s).leader.scores.mean()
    without, with_it = (replay_race(s + trend, fitted, each).leader.scores.mean() for each in (None, leeway))
    assert plain - with_it < (plain - without) / 3


def test_a_steep_bend_is_fitted_as_if_the_clock_had_left_no_error_in_its_cue():
    rng = np.random.default_rng(0)
    cue, cycle, noise = rng.normal(size=len(T)), np.sin(T / 30), rng.normal(0, 0.2, len(T))
    s = (np.sign(cue) + noise).reshape(40, 250, 1)
    rows = np.column_stack([cue + 0.05 * cycle, cycle]).reshape(40, 250, 2)
    without = fit_bent(s, rows[..., :1], 1, 0, 0).residuals(s, rows).var()
    with_it = fit_bent(s, rows, 1, 0, 0, leeway=1).residuals(s, rows).var()
    assert with_it - noise.var() < (without - noise.var()) / 5


def test_each_run_has_a_leeway_of_its_own_unless_there_are_too_many():
    cycle, runs = np.sin(T / 7), np.split(T, 2)
    leeway = leeway_of([], [cycle], runs, T)
    # A cycle that is a little too large and a little too quick in the second run alone.
    error = np.where(T < 5000, 0, 1.02 * np.sin(T / 7 + 1e-5 * (T - 7500)) - cycle)
    assert (error - leeway @ np.linalg.lstsq(leeway, error)[0]).std() < error.std() / 10
    assert not leeway_of([], [cycle], np.split(T, 40), T).size


def test_blocks_over_a_smooth_fresh_stimulus_are_no_frozen_noise():
    smooth = np.sin(2 * np.pi * np.cumsum(np.random.default_rng(0).normal(1 / 30, 0.002, len(T))))
    blocks = 2 * scipy.signal.square(2 * np.pi * (T + 0.5) / 258, 0.3)

    def is_frozen(s):
        return StimulusTimes.of([Segment(s[:, None], s[:, None])]).is_frozen

    assert not is_frozen(smooth + blocks)
    assert is_frozen(np.tile((smooth + blocks)[:2000], 5))
