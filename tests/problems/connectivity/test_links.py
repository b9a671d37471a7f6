"""The links that `connectivity` finds in networks whose wiring is known, and their rates."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.special

import mlpws
from benchmarks.random_graphs import bent, linear, simulate


def assert_finds(network, signals=None, **options):
    found = mlpws.connectivity(network.signals if signals is None else signals, **options)
    assert network.links.any()
    np.testing.assert_array_equal(found.links, network.links)
    return found


def codes(found):
    return {each.code for each in found.findings}


def slow_noise(rng, memory, *shape):
    return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=shape), axis=0)


def causation_entropies(network):
    """The bits a step of a `linear` network, from the Kalman filter that sees all signals but the source."""
    count, lags = len(network.weights), int(network.delays.max())
    move = np.eye(count * lags, k=-count)
    for lag in range(lags):
        move[:count, lag * count : (lag + 1) * count] = (
            0.25 * (network.weights * (network.delays == lag + 1)).T
        )
    move[:count, :count] += 0.4 * np.eye(count)
    noise = np.diag(np.arange(count * lags) < count).astype(float)
    rows = []
    for source in range(count):
        seen = np.eye(count * lags)[[each for each in range(count) if each != source]]
        errors = scipy.linalg.solve_discrete_are(move.T, seen.T, noise, 1e-9 * np.eye(count - 1))
        rows.append(np.log2(errors.diagonal()[:count]) / 2)
    return np.array(rows)


def test_a_linear_network_has_its_rates_delays_and_signs():
    network = simulate(linear, 6, 10_000, seed=0)
    found, links = assert_finds(network, dt=0.5), network.links
    np.testing.assert_array_equal(found.delay[links], 0.5 * network.delays[links])
    np.testing.assert_array_equal(found.sign[links], np.sign(network.weights[links]))
    sigmas = (found.rate_bits - causation_entropies(network) / 0.5)[links] / found.rate_bits_stderr[links]
    assert np.abs(sigmas).max() < 3.5
    assert abs(sigmas.mean()) < 3 / np.sqrt(links.sum())
    assert not found.warnings


def test_a_rate_leaves_out_what_another_child_reveals():
    a, b, c = np.random.default_rng(0).normal(size=(3, 6000))
    # b shows a with an error of variance 1/2 before c does. Without b, the rate would be half a bit.
    found = mlpws.connectivity({"a": a, "b": b + np.roll(a, 1), "c": c + np.roll(a, 3)})
    assert list(found.to_networkx().edges) == [("a", "b"), ("a", "c")]
    assert found.rate_bits[0, 2] == pytest.approx(np.log2(1.5) / 2, abs=3 * found.rate_bits_stderr[0, 2])


def spread(own, delayed, weights, rng):
    return np.exp(0.4 * (weights * np.tanh(delayed)).sum(axis=0)) * rng.standard_normal(len(own))


def gated(own, delayed, weights, rng):
    return 0.6 * np.tanh(2 * own) * (weights * np.tanh(delayed)).sum(axis=0) + rng.standard_normal(len(own))


def heavy_tailed(own, delayed, weights, rng):
    return 0.4 * own + 0.25 * (weights * delayed).sum(axis=0) + rng.standard_t(1.5, len(own))


def counts_and_voltages(own, delayed, weights, rng):
    drive = 0.6 * (weights * np.tanh(delayed)).sum(axis=0)
    return np.where(
        np.arange(len(own)) % 2, rng.poisson(np.exp(drive)), drive + rng.standard_normal(len(own))
    )


@pytest.mark.parametrize(
    ("step", "effects"),
    [
        (bent, {"mean"}),
        (spread, {"spread"}),
        (gated, {"gated"}),
        (heavy_tailed, {"mean"}),
        (counts_and_voltages, {"mean"}),
    ],
)
def test_links_of_other_kinds(step, effects):
    assert set(assert_finds(simulate(step, 5, 3000, seed=0)).to_frame()["effect"]) == effects


def test_no_lag_has_to_be_chosen():
    network = simulate(linear, 4, 4000, seed=0, delays=range(40, 120))
    np.testing.assert_array_equal(assert_finds(network).delay[network.links], network.delays[network.links])


def test_two_sources_that_tell_nothing_alone():
    rng = np.random.default_rng(0)
    a, b, other = rng.random((3, 2000)) < 0.5
    target = np.roll(a, 1) ^ np.roll(b, 3) ^ (rng.random(2000) < 0.2)
    found = mlpws.connectivity({"a": a, "b": b, "other": other, "target": target}, targets="target")
    assert list(found.to_networkx().edges) == [("a", "target"), ("b", "target")]
    bits = 1 - (scipy.special.entr(0.2) + scipy.special.entr(0.8)) / np.log(2)
    assert (np.abs(found.rate_bits[:2, 3] - bits) < 3 * found.rate_bits_stderr[:2, 3]).all()
    assert found.targets == ["target"]
    assert np.isnan(found.strength[:, :3]).all()


def test_rare_spikes_have_the_rate_of_their_synapse():
    rng = np.random.default_rng(0)
    steps, rest, boosted = 400_000, 0.003, 0.15
    first, other = rng.random((2, steps)) < rest
    second = rng.random(steps) < np.where(np.roll(first, 4), boosted, rest)
    times = [0.001 * (np.flatnonzero(each) + 0.5) for each in (first, second, other)]
    found = mlpws.connectivity(times, 0.001)
    assert found.to_frame()[["source", "target", "delay", "sign"]].values.tolist() == [["0", "1", 0.004, 1]]

    def entropy(chance):
        return (scipy.special.entr(chance) + scipy.special.entr(1 - chance)) / np.log(2)

    bits = entropy(rest * boosted + (1 - rest) * rest) - rest * entropy(boosted) - (1 - rest) * entropy(rest)
    assert found.rate_bits[0, 1] == pytest.approx(1000 * bits, abs=3 * found.rate_bits_stderr[0, 1])


def test_trends_and_seasons_make_no_link():
    network, rng, times = (
        simulate(linear, 5, 3000, seed=0),
        np.random.default_rng(0),
        np.arange(3000)[:, None],
    )
    clock = rng.normal(size=5) * times / 300 + 2 * np.sin(times / 9 + rng.uniform(0, 6, 5))
    assert "clock" in codes(assert_finds(network, network.signals + clock))


def test_an_evoked_wave_in_short_trials_makes_no_link():
    network = simulate(linear, 5, 4000, seed=0)
    wave = 4 * np.exp(-((np.arange(20)[:, None] - np.arange(6, 11)) ** 2) / 4)
    assert "clock" in codes(assert_finds(network, network.signals.reshape(200, 20, 5) + wave))


def test_cells_under_one_wandering_gain_are_not_all_connected():
    rng = np.random.default_rng(0)
    rates = 0.3 * np.exp(slow_noise(rng, 0.98, 8000, 1) * rng.uniform(0.4, 0.8, 8))
    counts = rng.poisson(rates)
    counts[:, 1] = rng.poisson(rates[:, 1] * np.where(np.roll(counts[:, 0], 2), 2, 1))
    found = mlpws.connectivity(counts)
    assert np.argwhere(found.links).tolist() == [[0, 1]]
    assert "shared_fluctuations" in codes(found)


def test_a_factor_does_not_give_a_source_away():
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(6000, 6)) + 0.5 * slow_noise(rng, 0.98, 6000, 1)
    signals[:, 1] += np.roll(signals[:, 0], 1)
    found = mlpws.connectivity(signals, targets=[1])
    assert "shared_fluctuations" in codes(found)
    # The source's own noise doubles the target's. What is unknown of the slow part, under 0.05, lowers that a little.
    assert found.rate_bits[0, 1] == pytest.approx(0.49, abs=3 * found.rate_bits_stderr[0, 1])


def test_missing_values_cost_only_their_own_steps():
    network = simulate(linear, 5, 4000, seed=0)
    signals = np.where(np.random.default_rng(0).random((4000, 5)) < 0.1, np.nan, network.signals)
    assert "missing_values" in codes(assert_finds(network, signals))


def test_a_common_driver_misleads_until_it_is_given():
    driver, a, b = np.random.default_rng(0).normal(size=(3, 2000))
    signals = {"a": a + driver, "b": b + np.roll(driver, 2), "c": a[::-1] + driver}
    hidden, given = mlpws.connectivity(signals), mlpws.connectivity(signals, given=driver)
    assert (hidden.links[0, 1], hidden.same_step) == (True, ((0, 2),))
    assert (given.links.any(), given.warnings) == (False, [])


def test_signals_that_are_alike_are_named():
    a, blur, c = np.random.default_rng(0).normal(size=(3, 1000))
    found = mlpws.connectivity({"a": a, "twin": a + 0.05 * blur, "c": c + np.roll(a, 1)})
    (warning,) = found.warnings
    assert "alike_signals" in codes(found)
    assert "'a' and 'twin'" in warning


def test_p_values_without_links_are_no_smaller_than_chance_allows():
    rng = np.random.default_rng(0)
    signals = np.exp(slow_noise(rng, 0.95, 1000, 24))
    signals[:, ::3] = rng.poisson(0.05, (1000, 8))
    found = mlpws.connectivity(signals)
    assert not found.links.any()
    for level in (0.1, 0.01):
        expected = level * 24 * 23
        assert (found.p_value < level).sum() < expected + 3 * np.sqrt(expected)


@pytest.mark.slow
def test_few_networks_have_any_false_link():
    steps = linear, bent, spread, gated, heavy_tailed, counts_and_voltages
    networks = [simulate(step, 10, 2000, seed) for step in steps for seed in range(1, 11)]
    wrong = sum((mlpws.connectivity(each.signals).links & ~each.links).any() for each in networks)
    assert wrong <= 8  # which 60 draws at 5% exceed three times in a thousand


@pytest.mark.slow
def test_strong_saturating_links_make_no_others():
    def step(own, delayed, weights, rng):
        return np.tanh(0.5 * own + 2 * (weights * delayed).sum(axis=0)) + 0.1 * rng.standard_normal(len(own))

    assert_finds(simulate(step, 6, 6000, seed=0))
