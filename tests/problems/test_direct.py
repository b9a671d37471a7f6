"""The direct method, against closed forms and against a plain count."""

import itertools
from collections import Counter

import numpy as np
import pytest

import mlpws
from mlpws.problems.series.repeats.words import word_entropies
from tests.repeats import entropy, played, spikes, voltage


def counted_entropy(words):
    return np.log(2) * entropy(np.array(list(Counter(words).values())) / len(words))


def test_the_entropies_are_those_of_a_plain_count_over_all_subsets():
    x = np.random.default_rng(0).integers(2, size=(3, 8, 6, 2)) * [1, 2]
    found = word_entropies(x, warmup=2, longest=3)

    def words(windows, repeats, times):
        return [x[w, r, t - 2 : t + 1].tobytes() for w in windows for r in repeats for t in times]

    sizes, times = np.array([8, 6, 4]), range(2, 6)
    noise = [
        np.mean(
            [
                counted_entropy(words([1], some, [t]))
                for some in itertools.combinations(range(8), size)
                for t in times
            ]
        )
        for size in sizes
    ]
    assert found.noise[1, 2] == pytest.approx(np.polyfit(1 / sizes, noise, 2)[-1])
    whole, without = (counted_entropy(words(windows, range(8), times)) for windows in ([0, 1, 2], [0, 2]))
    assert (found.total_counted[2], found.total[1, 2]) == pytest.approx((whole, 3 * whole - 2 * without))


def test_a_refractory_cell_gets_its_true_rate(tmp_path):
    rng = np.random.default_rng(0)
    s = rng.normal(size=4000)
    x, truth = spikes(rng, s, 40)
    result = mlpws.estimate(*played(s, x), dt=0.01, estimator="direct")
    assert result.rate_bits == pytest.approx(100 * truth, abs=3 * result.rate_bits_stderr)
    assert result.rate_bits_stderr < 0.06 * result.rate_bits
    assert (result.bound, result.n_repeats) == ("none", 40)
    result.save(tmp_path)
    assert str(mlpws.load_result(tmp_path)) == str(result)
    assert "40 repeats" in result.methods()


def test_words_find_what_no_single_bin_tells():
    """The stimulus sets the chance that the response switches, so each bin alone is a fair coin."""
    rng = np.random.default_rng(0)
    s = rng.normal(size=3000)
    x = (rng.random((100, 3000)) < np.where(s > 0, 0.9, 0.1)).cumsum(axis=1) % 2
    result = mlpws.estimate(*played(s, x), estimator={"name": "direct", "longest_word": 3})
    assert result.rate_bits == pytest.approx(
        1 - entropy(np.array([0.1, 0.9])), abs=3 * result.rate_bits_stderr
    )
    assert (result.length, abs(result.curve.mi[0]) < 0.01, result.rate_bits_stderr < 0.02) == (3, True, True)


def test_few_repeats_are_warned_of_and_the_error_holds_their_bias():
    rng = np.random.default_rng(0)
    s = rng.normal(size=4000)
    x, truth = spikes(rng, s, 6)
    result = mlpws.estimate(*played(s, x), estimator="direct")
    assert "few_repeats" in [each.code for each in result.findings if not each.is_note]
    assert result.rate_bits == pytest.approx(truth, abs=3 * result.rate_bits_stderr)


def test_what_cannot_be_counted_is_refused():
    rng = np.random.default_rng(0)
    s = rng.normal(size=600)
    x = spikes(rng, s, 6)[0]
    for arrays, cause in (
        (played(s, voltage(rng, s, 6)[0]), "continuous"),
        ((rng.normal(size=x.shape), x), "No stimulus recurs"),
        (played(s, x[:3]), "at least 4 repeats"),
        (played(s, rng.integers(2, size=(6, 600, 12))), "too varied"),
    ):
        with pytest.raises(mlpws.MlpwsError, match=cause):
            mlpws.estimate(*arrays, estimator="direct")
