from dataclasses import replace

import numpy as np
import pytest

import mlpws
from mlpws.search.filters.judge import FilterJudge, Measured, in_pieces
from mlpws.search.filters.race import WIDENED, least_work
from mlpws.settings.smc import AutoSmc, Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.gaps import gap_findings
from mlpws.smc.proposal import Widened
from tests.systems import LinearSystem

SYSTEM = LinearSystem(gain=2.0)
JUDGE = FilterJudge((0,), SYSTEM.trials(100, 10), 10, 0.005, steps=1e4, fewest=32, most=512, budget=None)
GOOD, POOR = (
    ParticleFilter(SYSTEM.process, SYSTEM.channel, 32, each) for each in (WIDENED, Scheme(ess_threshold=0))
)


def chosen(candidates, **changes):
    judge = replace(JUDGE, **changes)
    return judge.with_enough_particles(least_work(judge.measure(candidates), judge).winner)


def test_it_takes_the_better_scheme_and_more_particles_for_a_tighter_target():
    loose, tight, capped = (chosen([POOR, GOOD], gap_per_spread=target) for target in (1, 0.005, 1e-9))
    assert loose.scheme == WIDENED
    assert loose.particles == 32 < tight.particles < capped.particles == 512


@pytest.mark.parametrize("factor", [1e20, 1e200, np.nan])
def test_a_candidate_that_runs_away_is_dropped(factor):
    assert chosen([replace(GOOD, proposal=Widened(factor)), GOOD]).proposal is None


def test_a_budget_limits_the_work_but_never_starves_large_data():
    options = {"gap_per_spread": 1e-9, "most": 2**20}
    few, many = (chosen([GOOD], budget=budget, **options).particles for budget in (5, 50))
    assert many == pytest.approx(10 * few, rel=0.02)
    assert chosen([GOOD], budget=5, steps=1e9, **options).particles > 128


@pytest.mark.parametrize(("rise", "particles"), [(1.01, 128), (1.2, 2048)])
def test_particles_that_leave_the_gap_are_added_only_while_they_raise_the_bound(rise, particles):
    class OfAGapThatStays(FilterJudge):
        def measure(self, filters):
            return [Measured(each, 500.0, 1.0, rise ** np.log2(each.particles)) for each in filters]

    judge = OfAGapThatStays(**vars(JUDGE) | {"most": 2048, "budget": 1e6})
    assert judge.with_enough_particles(*judge.measure([GOOD])).particles == particles


def test_pieces_of_long_windows_keep_their_true_past():
    whole = replace(SYSTEM.trials(4, 500), warmup=100)
    pieces = in_pieces(whole, steps=4000)
    assert (len(pieces), pieces.warmup, pieces.length) == (16, 100, 100)
    np.testing.assert_array_equal(pieces.s[4], whole.s[0, 100:300])


def gaps_of(mean, stderr, count=32):
    spread = np.random.default_rng(0).normal(size=count)
    return mean + stderr * count**0.5 * (spread - spread.mean()) / spread.std(ddof=1)


@pytest.mark.parametrize(
    ("gaps", "mi", "stderr", "codes"),
    [
        (gaps_of(20, 19), 1.3, 0.5, ["loose_bound"]),
        (gaps_of(128, 92), 400, 300, ["loose_bound"]),
        (np.array([0.1, np.nan]), 5, 0.1, ["loose_bound"]),
        (gaps_of(1.0, 0.2), 50, 0.5, ["small_gap"]),
        (gaps_of(0.1, 0.08), 20, 0.5, []),
        (gaps_of(0.02, 0.02), 0.01, 0.05, []),
    ],
)
def test_a_large_gap_is_a_warning_however_noisy_and_a_small_one_a_note(gaps, mi, stderr, codes):
    findings = gap_findings(gaps, mi, stderr, 64, AutoSmc())
    assert [(each.code, each.is_note) for each in findings] == [(code, code == "small_gap") for code in codes]


def test_a_named_number_of_particles_still_looks_ahead():
    """Half of what the response tells of a value comes 13 steps after the rest, too late for a plain filter."""
    s, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    x = 0.6 * np.roll(s, 2) + 0.6 * np.roll(s, 15) + 0.5 * noise
    options = {"input_model": "white", "model": {"name": "glm", "stimulus_lags": 20}, "cross_fit": False}
    exact, named = (mlpws.estimate(s, x, particles=each, **options) for each in (None, 128))
    power = np.abs(0.6 + 0.6 * np.exp(2j * np.pi * np.arange(1000) / 1000)) ** 2
    assert (exact.particles, named.particles) == (0, 128)
    assert named.mi == pytest.approx(exact.mi, rel=0.01)
    assert abs(named.rate_bits - np.log2(1 + power / 0.25).mean() / 2) < 3 * named.rate_bits_stderr
