"""compare with several recordings a side, with more than two conditions, and under slow changes."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
import yaml

import mlpws
from mlpws.api.conditions import recordings_of
from mlpws.core.significance import holm
from mlpws.questions.compare.over_recordings import means_of
from mlpws.questions.compare.slow_changes import long_run_variance
from mlpws.questions.compare.t_tests import Difference, Variance, welch_anova

EXACT = {"estimator": "pws", "input_model": "white", "shift": 0}
FAILED = mlpws.Finding("model_failed", "The model failed on the test data")


class Noisy:
    """The channel x = s + noise, which spares the training."""

    def log_likelihood(self, s, x):
        return -0.5 * ((x - s) ** 2 + np.log(2 * np.pi)).sum(axis=-1)

    def start(self, trials):
        return self

    def step(self, s, x):
        return self.log_likelihood(s, x[:, None])

    def select(self, ancestors):
        pass


def animals(*gains, seed=0):
    return [
        mlpws.simulate("linear", alpha=gain, length=8, n_train=4, n_val=4, n_test=200, seed=seed + place)
        for place, gain in enumerate(gains)
    ]


@pytest.fixture(scope="module")
def three():
    conditions = {
        "wt": animals(2, 2.2, 2.5),
        "=ko": animals(0.5, 0.7, 0.6, 0.8, seed=5),
        "007": animals(2, 2.6, seed=9),
    }
    return mlpws.compare(conditions, estimator="pws")


def test_the_recording_is_the_unit_of_the_test():
    first, second = animals(1, 2, 4), animals(0.7, 1.5, 2.5, seed=3)
    found = mlpws.compare(first, second, estimator="pws")
    rates = [[each.rate_bits for each in own] for own in found.recordings.values()]
    welch = scipy.stats.ttest_ind(*rates, equal_var=False)
    assert found.p_value == pytest.approx(welch.pvalue, rel=1e-3)
    assert found.difference_bits / found.difference_bits_stderr == pytest.approx(welch.statistic, rel=1e-3)
    # Two animals differ beyond doubt, though their conditions do not.
    assert mlpws.compare(first[2], second[0], estimator="pws").p_value < 1e-6 < 0.2 < found.p_value


def test_pairs_of_conditions_are_corrected_for_their_number(three):
    rates = [[each.rate_bits for each in own] for own in three.recordings.values()]
    raw = [scipy.stats.ttest_ind(*both, equal_var=False).pvalue for both in itertools.combinations(rates, 2)]
    pairs = three.pairs()
    np.testing.assert_allclose(pairs[["p_value", "p_corrected"]].T, [raw, holm(np.array(raw))], rtol=0.01)
    np.testing.assert_allclose(three.to_frame()["bits_stderr"], list(map(scipy.stats.sem, rates)), rtol=0.01)
    assert (three.difference_bits, three.p_value < 0.05) == (None, True)
    assert [each.code for each in three.findings] == ["few_recordings"]
    assert "analysis of variance" in three.methods()


def test_the_overall_test_keeps_its_level_under_unequal_scatter():
    values = np.random.default_rng(0).normal(size=(2000, 3, 5)) * np.array([1, 2, 4])[:, None]
    p_values = [
        welch_anova(each.mean(axis=1), [Variance(own.var(ddof=1) / 5, 4) for own in each]) for each in values
    ]
    assert np.mean(np.array(p_values) < 0.05) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 2000))


def test_a_lone_recording_varies_as_the_others_do_and_a_failed_one_is_left_out(three):
    (lone, failed, _), others, _ = three.recordings.values()
    first, second = means_of([[lone, replace(failed, findings=[FAILED])], others], as_rate=True)
    pooled = scipy.stats.ttest_ind([lone.rate_bits], [each.rate_bits for each in others])
    assert first.less(second).p_value == pytest.approx(pooled.pvalue, rel=0.01)


def test_three_single_recordings_are_tested_within_themselves():
    (a,), (b,), (c,) = animals(1), animals(1, seed=1), animals(2, seed=2)
    found = mlpws.compare({"a": a, "b": b, "c": c}, estimator="pws")
    assert found.pairs()["p_value"][0] == pytest.approx(mlpws.compare(a, b, estimator="pws").p_value)
    assert list(found.pairs()["p_corrected"] < 0.001) == [False, True, True]
    assert found.p_value < 0.001


def test_a_multiple_comparison_comes_back_whole(three, tmp_path):
    three.save(tmp_path / "first")
    mlpws.load_result(tmp_path / "first").save(tmp_path / "second")
    loaded = mlpws.load_result(tmp_path / "second")
    assert (str(loaded), loaded.methods(), loaded.names) == (str(three), three.methods(), three.names)
    for table in ("to_frame", "pairs", "by_recording"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(three, table)())
    config = yaml.safe_load((tmp_path / "first/config.yaml").read_text())
    assert list(map(len, config["task"]["recordings"])) == [3, 4, 2]


def test_the_command_line_takes_recordings_by_file_and_by_column(program):
    rng = np.random.default_rng(0)
    tables = []
    for animal, (genotype, gain) in enumerate([("wt", 3), ("wt", 2), ("ko", 1), ("ko", 0.5)]):
        dose = np.tile([0, 1], 20 + animal)
        table = pd.DataFrame({"dose": dose, "erk": gain * dose + rng.normal(size=len(dose))})
        table.to_csv(f"{genotype}{animal}.csv", index=False)
        tables.append(table.assign(genotype=genotype, animal=f"m{animal}"))
    pd.concat(tables).to_csv("all.csv", index=False)
    keys = "dataset=file dataset.stimulus=dose dataset.response=erk task=compare task.names=[wt,ko]"
    found = []
    for words in (
        "dataset.path=wt*.csv +task.other.path=ko*.csv",
        "dataset.path=all.csv +dataset.where.genotype=wt task.other=[{where:{genotype:ko}}] task.recordings=animal",
    ):
        assert program.call(keys, words) == 0, program.err
        found.append(mlpws.load_result(program.directory))
    assert found[0].labels == {"wt": ["wt0.csv", "wt1.csv"], "ko": ["ko2.csv", "ko3.csv"]}
    assert found[0].difference_bits == found[1].difference_bits > 0
    assert {each.n_trials for own in found[0].recordings.values() for each in own} == {40}
    assert "No file fits" in program.error(
        keys, "dataset.path=all.csv task.recordings=[[wt0.csv,wt1.csv],het*.csv]"
    )


def test_a_list_of_recordings_is_told_from_the_signals_of_one():
    s, x = np.zeros((2, 9))
    for condition in (
        (s, x),
        [s, x],
        [s.tolist(), x.tolist()],
        ([s, s], [x, x]),
        [[s, s, s], [x, x, x]],
        [(s, x)],
    ):
        assert len(recordings_of(condition)) == 1
    for condition in ([(s, x), (s, x)], [[s, x], [s[:5], x[:5]]], [{"s": s, "x": x, "given": s}, (s, x, s)]):
        assert len(recordings_of(condition)) == 2
    with pytest.raises(mlpws.MlpwsError, match="two recordings, or one"):
        recordings_of([[s, x], [s, x]])


def test_compare_says_how_to_give_conditions():
    a, b = animals(1, 2)
    for arguments, names, cause in (
        ((a, b, a), None, "by name"),
        (({"a": a},), None, "two conditions or more"),
        ((a, b), ["one"], "2 names"),
        (([a, a], [b]), None, "same data"),
    ):
        with pytest.raises(mlpws.MlpwsError, match=cause):
            mlpws.compare(*arguments, names=names, estimator="pws")


@pytest.mark.parametrize(
    ("slow", "shift", "least", "most"), [(0, 0, 0, 0.05), (2, 0, 0, 0.05), (0, 4, 0.85, 1)]
)
def test_the_long_run_error_keeps_false_alarms_down_and_most_of_the_power(slow, shift, least, most):
    """24 stretches, with a slow part that lasts 3. As independent ones, they raise an alarm in 4 of 10 pairs."""
    pairs, memory = 100, np.exp(-1 / 3)
    noise, drive = np.random.default_rng(0).normal(size=(2, pairs, 2, 64))
    scores = (noise + slow * scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], drive))[..., -24:]
    alarms = 0
    for both in scores:
        variance = Variance.of_sum([long_run_variance(each / 24) for each in both])
        bits = both[0].mean() - both[1].mean() + shift * np.sqrt(2 / 24)
        alarms += Difference(bits, np.sqrt(variance.value), variance.freedom).p_value < 0.05
    chance = 3 * np.sqrt(0.05 * 0.95 / pairs)
    assert least - chance <= alarms / pairs <= most + chance


@pytest.mark.parametrize("repeats", [1, 8])
def test_a_drifting_gain_widens_the_error_also_from_repeat_to_repeat(repeats):
    rng = np.random.default_rng(0)
    s = np.tile(rng.normal(size=3200 // repeats), (repeats, 1))
    gain = 1 + 0.8 * np.sin(np.linspace(0, 4, s.size)).reshape(s.shape)
    drifting, steady = ((s, each * s + rng.normal(size=s.shape)) for each in (gain, 1))
    found = mlpws.compare(drifting, steady, channel=Noisy(), particles=8, **EXACT)
    (finding,) = found.findings
    assert (finding.code, found.a.is_frozen, found.p_value > 0.01) == ("slow_changes", repeats > 1, True)
    assert found.difference_bits_stderr > 2 * found.b.rate_bits_stderr
