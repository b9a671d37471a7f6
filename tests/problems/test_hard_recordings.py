"""Recordings that no simple model or law fits, and the findings that go with their numbers."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats

import mlpws
from mlpws import Finding
from tests import recordings
from tests.docs.pages import Figure, figures_in
from tests.recordings import QUICK, check, codes, finding, scored_on_most, smooth


def markov_rate(moves, log_likelihoods, own):
    """Return the bits a step that a response tells of a Markov chain, by the forward algorithm.

    `log_likelihoods` are `[time, state]`, and `own` holds those of the true stimulus.
    """
    belief, total = np.full(len(moves), 1 / len(moves)), 0.0
    for ratios in np.exp(log_likelihoods - own[:, None]):
        belief = belief @ moves * ratios
        total, belief = total - np.log2(belief.sum()), belief / belief.sum()
    return total / len(own)


def product_of_two_latencies(rng, steps):
    s = rng.choice([-1.0, 1.0], (steps, 2))
    x = rng.normal(np.roll(s[:, 0], 11) * np.roll(s[:, 1], 16), 0.4)
    rate = recordings.one_step_rate(np.array([-1.0, 1.0]), scipy.stats.norm(0, 0.4), np.arange(-4, 4, 0.01))
    return s[None], x[None, :, None], rate


def running_parity(rng, steps):
    s, x = rng.integers(2, size=steps), np.zeros(steps, int)
    for t in range(2, steps):
        x[t] = s[t] ^ x[t - 1] ^ x[t - 2]
    return s, x, 1.0


def sticky_labels(rng, steps):
    s, x, slopes = rng.normal(size=steps), np.zeros(steps, int), np.array([1.0, -2, 2, 0])
    for t in range(1, steps):
        x[t] = (s[t] * slopes + 2 * (np.arange(4) == x[t - 1]) + rng.gumbel(size=4)).argmax()
    chances = scipy.special.softmax(
        recordings.quantiles(scipy.stats.norm)[:, None, None] * slopes + 2 * np.eye(4), axis=2
    )
    given_last = scipy.stats.entropy(chances.mean(axis=0), base=2, axis=1) - scipy.stats.entropy(
        chances, base=2, axis=2
    ).mean(axis=0)
    return s, x, given_last[x].mean()


def shared_noise(rng, steps, cells=12, is_count=False):
    """Cells that share a noise. Their rate comes from quadrature over the stimulus and that noise."""
    tuning, (s, noise) = rng.normal(0.4, 0.7, cells), rng.normal(size=(2, steps, 1))

    def law(s, noise):
        drive = s * tuning + noise * (0.5 if is_count else 1.5) - 1.5
        return (
            scipy.stats.poisson(np.exp(drive))
            if is_count
            else scipy.stats.bernoulli(scipy.special.expit(drive))
        )

    x, (nodes, weights) = law(s, noise).rvs(random_state=rng), scipy.special.roots_hermitenorm(21)
    weights, rows = weights / weights.sum(), np.s_[::3]

    def chances(s):
        return sum(
            weight * law(s, node).pmf(x[rows]).prod(axis=1)
            for node, weight in zip(nodes, weights, strict=True)
        )

    marginal = sum(weight * chances(node) for node, weight in zip(nodes, weights, strict=True))
    return s[None], 1.0 * x[None], np.log2(chances(s[rows]) / marginal).mean()


def shared_gain(rng, steps):
    return shared_noise(rng, steps, 8, is_count=True)


def bands_with_one_loudness(rng, steps):
    loud = np.cumsum(rng.random(steps) < 0.03) % 2
    s = np.array([0.3, 1.5])[loud, None] * rng.normal(size=(steps, 9))
    x = rng.normal(s[:, 0], 0.5)
    marginal = scipy.stats.norm.logpdf(x[:, None], 0, np.hypot([0.3, 1.5], 0.5))
    rate = markov_rate(
        np.array([[0.97, 0.03], [0.03, 0.97]]), marginal, scipy.stats.norm.logpdf(x, s[:, 0], 0.5)
    )
    return (s @ scipy.stats.ortho_group.rvs(9, random_state=rng))[None], x[None, :, None], rate


def stimulus_on_a_curve(rng, steps):
    """Its two features are one number, which no linear law can say."""
    turn = rng.normal(size=steps)
    s = np.dstack([np.sin(turn), turn**2])
    rate = recordings.one_step_rate(
        np.sin(recordings.quantiles(scipy.stats.norm)), scipy.stats.norm(0, 0.5), np.arange(-4, 4, 0.01)
    )
    return s, np.dstack([rng.normal(np.sin(turn), 0.5)]), rate


def skewed_both_ways(rng, steps):
    s, x, rate = recordings.log_normal(rng, steps)
    return s**2, np.exp(x / 2), rate


def idle_cells(rng, steps):
    s, x, rate = recordings.spike_rates(rng, steps)
    return s[None], np.dstack([x, *(rng.permutation(x) for _ in range(13))]), rate


KINDS = [
    *(product_of_two_latencies, running_parity, sticky_labels, shared_noise, shared_gain),
    *(bands_with_one_loudness, stimulus_on_a_curve, skewed_both_ways, idle_cells),
]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_a_hard_recording_gives_its_rate(kind):
    s, x, rate = kind(np.random.default_rng(0), 15_000)
    check(scored_on_most(s, x), rate, 0.88)


@pytest.fixture(scope="module")
def plain():
    rng = np.random.default_rng(0)
    s = smooth(rng, 5000, 0.9)
    x = rng.normal(s, 0.05)
    return s, x, mlpws.estimate(s, x)


def test_a_plain_recording_is_trusted_and_shows_its_races(plain):
    result = plain[2]
    assert (result.trust, result.findings) == ("yes", [])
    races = result.races()
    winners = races[races["outcome"] == "won"]
    assert len(races) > len(winners) > 1
    assert (set(winners["race"]), set(winners["score"])) == (set(races["race"]), {0})


@pytest.mark.parametrize(
    ("signal", "value", "code"), [(0, -1e7, "outliers"), (1, 1e9, "outliers"), (1, None, "skipped_steps")]
)
def test_an_outlier_is_named_and_costs_next_to_nothing(plain, signal, value, code):
    *signals, clean = plain
    spoiled = signals[signal] = signals[signal].copy()
    spoiled[1300] = value or spoiled[1300] + 1.2  # which only the stimulus shows to be far off
    result = mlpws.estimate(*signals)
    assert "1300" in finding(result, code).cause
    assert result.rate_bits == pytest.approx(clean.rate_bits, abs=clean.rate_bits_stderr)
    assert result.rate_bits_stderr < 1.5 * clean.rate_bits_stderr


def test_a_stretch_of_artefacts_costs_no_more_than_its_own_windows(plain):
    s, x, clean = plain
    spoiled = x.copy()
    spoiled[1300:1360] = 2 * x.mean() - x[1300:1360]
    result = mlpws.estimate(s, spoiled, channel=clean.channels)
    failed = finding(result, "failed_trials").numbers["trials"]
    assert 1 <= failed <= 2
    lost = failed * (clean.mi + 14) / clean.n_trials
    assert result.mi == pytest.approx(clean.mi - lost, abs=3 * clean.mi_stderr)


def test_a_chirp_is_refused_with_the_way_to_declare_its_ensemble():
    s = scipy.signal.chirp(np.arange(9000), 0.01, 9000, 0.06) + 0.01 * np.random.default_rng(0).normal(
        size=9000
    )
    with pytest.raises(mlpws.MlpwsError, match=r"deterministic.*input_model"):
        mlpws.estimate(s, np.random.default_rng(1).normal(s))


def test_a_sine_is_named():
    s = np.sin(0.2137 * np.arange(6000))
    result = mlpws.estimate(s, np.random.default_rng(0).normal(s), **QUICK)
    assert ("deterministic_stimulus" in codes(result), result.trust) == (True, "no")


def test_an_m_sequence_is_named_and_random_bits_in_its_place_give_the_rate():
    s = 2.0 * scipy.signal.max_len_seq(12)[0] - 1
    x = np.random.default_rng(0).normal(s, 0.7)
    fitted = mlpws.estimate(s, x, **QUICK)
    assert ("deterministic_stimulus" in codes(fitted), fitted.trust) == (True, "no")
    assert fitted.input_entropy_bits < 0.05
    declared = mlpws.estimate(s, x, input_model={"name": "levels", "levels": [-1, 1]})
    rate = recordings.one_step_rate(np.array([-1.0, 1.0]), scipy.stats.norm(0, 0.7), np.arange(-5, 5, 0.01))
    assert declared.rate_bits == pytest.approx(rate, abs=3 * declared.rate_bits_stderr)
    assert (declared.input_entropy_bits, declared.trust) == (pytest.approx(1), "with care")
    assert codes(declared) == {"stand_in"}


def test_two_electrodes_that_share_only_a_hum_convey_nothing():
    rng, phase = np.random.default_rng(0), 0.377 * np.arange(8000)
    result = mlpws.estimate(
        smooth(rng, 8000, 0.6) + np.sin(phase), smooth(rng, 8000, 0.6) + 2 * np.cos(phase)
    )
    assert (codes(result), result.trust, result.shift) == ({"clock", "nothing_found"}, "with care", 0)


def test_heavy_tails_on_both_sides_give_no_false_lead():
    rng = np.random.default_rng(0)
    result = mlpws.estimate(np.exp(1.5 * smooth(rng, 6000, 0.9)), rng.standard_cauchy(6000), **QUICK)
    assert (result.shift, "feedback" in codes(result), "nothing_found" in codes(result)) == (0, False, True)


def test_trials_in_columns_are_refused():
    rng = np.random.default_rng(0)
    s = smooth(rng, 6000, 0.9).reshape(30, 200).T
    with pytest.raises(mlpws.MlpwsError, match=r"layout=\[.time., .trial.\]"):
        mlpws.estimate(s, rng.normal(s))


def test_the_replay_takes_over_from_a_law_that_misses_the_loudness():
    s, x, truth = bands_with_one_loudness(np.random.default_rng(0), 5000)
    result = mlpws.estimate(s, x, input_model={"name": "fitted", "order": 0}, **QUICK)
    assert "mixed_marginal" in codes(result)
    assert result.rate_bits == pytest.approx(truth, abs=3 * result.rate_bits_stderr)


def test_a_named_model_that_a_cheap_rival_beats_draws_a_warning():
    s, noise = np.random.default_rng(0).normal(size=(2, 5000))
    poor, good = (mlpws.estimate(s, x + 0.5 * noise, model="glm", **QUICK) for x in (s**2 + s / 2, s))
    assert ("better_model" in codes(poor), "better_model" in codes(good)) == (True, False)


@pytest.mark.parametrize(
    "smc", [{"name": "paper", "particles": 4}, {"name": "extrapolate", "particles": [2, 3, 4]}]
)
def test_an_estimate_that_errs_upward_is_not_called_a_bound(smc):
    s, noise = np.random.default_rng(0).normal(size=(2, 3000))
    result = mlpws.estimate(s, s + 0.3 * noise, model="glm", smc=smc, cross_fit=False)
    assert (result.bound, "upward_gap" in codes(result), result.trust == "yes") == ("asymptotic", True, False)
    information = Figure(result.mi, 0)
    lines = [line for line in str(result).splitlines() if any(map(information.meets, figures_in(line)))]
    assert bool(lines) == (result.trust != "no")
    assert "lower bound" not in " ".join(lines)


@pytest.mark.parametrize(
    ("found", "trust"),
    [
        (Finding("small_gap", "", is_note=True), "yes"),
        (Finding("nothing_found", "", is_note=True), "with care"),
        (Finding("input_mismatch", "", numbers={"input_excess_bits": 0.5}), "with care"),
        (Finding("input_mismatch", "", numbers={"input_excess_bits": 50}), "no"),
        (Finding("model_failed", ""), "no"),
    ],
)
def test_trust_follows_the_findings(plain, found, trust):
    assert replace(plain[2], findings=[found]).trust == trust


def test_the_difference_of_entropies_does_not_count_shared_noise():
    s, shared, *own = np.random.default_rng(0).normal(size=(5, 1, 4000, 1))
    result = mlpws.estimate(s, shared + 0.3 * np.dstack(own), estimator="doe", cross_fit=False)
    assert result.rate_bits == pytest.approx(0, abs=3 * result.rate_bits_stderr + 0.01)


def test_the_start_of_a_slow_even_dependence_is_found_and_goes_with_the_channel():
    rng = np.random.default_rng(0)
    s = rng.normal(size=6000)
    x = rng.normal(np.abs(np.roll(scipy.signal.lfilter([1], [1, -0.7], s), 20)), 0.3)
    result = mlpws.estimate(s, x, smc={"max_particles": 32})
    assert 18 <= result.shift <= 20
    assert mlpws.estimate(s, x, smc={"max_particles": 32}, channel=result.channels).mi == result.mi


def test_three_axes_are_one_recording_however_much_its_steps_look_like_cells():
    rng = np.random.default_rng(0)
    s = rng.integers(2, size=(1, 1500, 1)) * 1.0
    result = mlpws.estimate(s, s + 0.1 * rng.normal(size=(1, 1500, 2)), cross_fit=False)
    assert result.rate_bits == pytest.approx(1, abs=0.01 + 3 * result.rate_bits_stderr)
