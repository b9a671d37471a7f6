"""The information and the capacity over doses, against quadrature."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import mlpws
from benchmarks import doses as benchmark
from mlpws.core.dose_cells import DoseCells
from mlpws.core.means import mean_and_stderr, within_strata
from mlpws.io.context import Context
from mlpws.problems.doses.capacity import best_distribution, weighted_information
from mlpws.problems.doses.fit import fit
from mlpws.problems.doses.plan import deal_to_folds, planned_doses
from mlpws.problems.doses.score import score
from tests.dose_cells import ROWS, shifted_cells, true_information
from tests.recordings import codes

MEANS = 0.0, 0.5, 3.0


def test_information_and_capacity_are_the_true_ones(tmp_path):
    dose, x = shifted_cells(np.random.default_rng(0), 900, MEANS)
    order = np.argsort(dose)
    found = mlpws.capacity(dose[order], x[order], 60, layout=ROWS)
    own, best = found.experiment, true_information(MEANS, [0.5, 0, 0.5])
    assert own.mi == pytest.approx(true_information(MEANS, [1 / 3] * 3), abs=3 * own.mi_stderr)
    assert found.mi == pytest.approx(best, abs=3 * found.mi_stderr)
    assert true_information(MEANS, list(found.probabilities.values())) > 0.98 * best
    first = true_information(np.divide(MEANS, np.sqrt(2)), [1 / 3] * 3)
    assert own.curve.mi[0] == pytest.approx(first, abs=3 * own.curve.mi_stderr[0])
    assert (own.rate_bits, own.shift, own.findings, own.trust) == (None, 0, [], "yes")
    assert list(own.curve.time) == [60, 120]
    right = scipy.stats.norm.cdf(np.abs(np.subtract.outer(MEANS, MEANS)) / 2)
    np.testing.assert_allclose(own.told_apart(), right, atol=3 * 0.5 / np.sqrt(600))
    assert own.races()["candidate"].nunique() > 1
    found.save(tmp_path)
    assert mlpws.load_result(tmp_path).methods() == found.methods()
    assert (tmp_path / "capacity.pdf").exists()


def test_blahut_arimoto_finds_the_best_input_of_a_z_channel():
    dose, seen = np.repeat([0, 1, 1], [200, 100, 100]), np.repeat([0, 0, 1], [200, 100, 100])
    evidence = np.log(np.array([[1, 0.5], [1e-9, 0.5]]))[seen]
    best = best_distribution(evidence, dose)
    values, _ = weighted_information(evidence, dose, np.tile(best, (400, 1)))
    np.testing.assert_allclose(best, [0.6, 0.4], atol=0.005)
    assert values.mean() == pytest.approx(np.log(5 / 4), abs=1e-3)


def test_folds_that_choose_different_distributions_invent_no_capacity():
    dose, priors = np.tile([0, 1], 50), np.repeat([[0.9, 0.1], [0.1, 0.9]], 50, axis=0)
    values, _ = weighted_information(np.zeros((100, 2)), dose, priors)
    assert values.mean() == pytest.approx(0, abs=1e-12)


def test_no_cell_bears_on_the_choices_that_score_it():
    dose, x = shifted_cells(np.random.default_rng(0), 60)
    data = planned_doses("cells", DoseCells((0, 1, 2), dose, x[..., None]), 0)
    moved, *others = np.flatnonzero(data.fold == 0)
    x = x.copy()
    x[moved] += 5
    changed = replace(data, cells=replace(data.cells, x=x[..., None]))
    first, second = (score(each, fit(each, 0, Context()), Context(), False) for each in (data, changed))
    np.testing.assert_allclose(first.evidence[others], second.evidence[others], atol=1e-5)
    assert np.array_equal(first.blends[0][1].evidence, second.blends[0][1].evidence)


def test_groups_stay_whole_and_every_fold_gets_every_dose():
    groups = np.repeat(np.arange(30), np.random.default_rng(0).integers(8, 12, 30))
    fold = deal_to_folds(groups % 3, groups, 5, np.random.default_rng(0))
    assert len(set(zip(groups, fold, strict=True))) == 30
    assert len(set(zip(groups % 3, fold, strict=True))) == 15


def test_what_only_the_wells_tell_goes_once_they_are_groups():
    rng, well = np.random.default_rng(0), np.arange(240) % 12
    x = (2 * rng.normal(size=(12, 6))[well] + rng.normal(size=(240, 6)))[:, None]
    apart, together = (mlpws.estimate(well % 2, x, group=group) for group in (np.arange(240), well))
    assert apart.mi > 5 * apart.mi_stderr
    assert (together.mi < 2 * together.mi_stderr, together.n_groups) == (True, 12)


def test_the_error_over_wells_leaves_out_the_differences_between_doses():
    rng, well = np.random.default_rng(0), np.arange(48) // 4
    values = (5 * (well % 3))[:, None] + rng.normal(size=(12, 2000))[well] + rng.normal(size=(48, 2000))
    means, stderrs = mean_and_stderr(within_strata(values, well % 3, well), well)
    np.testing.assert_allclose(means, values.mean(axis=0))
    assert np.square(stderrs).mean() == pytest.approx(1 / 12 + 1 / 48, rel=3 * np.sqrt(2 / 9 / 2000))


def test_cells_with_gaps_give_the_information_that_was_recorded():
    rng = np.random.default_rng(0)
    dose, x = shifted_cells(rng, 800, (0, 3))
    x = np.stack([x.sum(axis=1) / np.sqrt(2), rng.normal(size=800)], axis=1)[:, None]
    x[rng.random(800) < 0.4, 0, 0] = np.nan
    result, truth = mlpws.estimate(dose, x), true_information((0, 3), [0.5, 0.5])
    assert (result.n_trials, codes(result)) == (800, {"cells_with_gaps"})
    assert result.mi == pytest.approx(0.6 * truth, abs=3 * result.mi_stderr)


def test_cells_that_are_lost_are_not_credited_with_the_answer_of_the_others():
    rng = np.random.default_rng(0)
    dose, x = shifted_cells(rng, 800, (0, 3), 1)
    is_lost = rng.random(800) < 0.4
    # These never answer, so even their whole courses would tell nothing.
    x = np.c_[rng.normal(size=800), np.where(is_lost, np.nan, x[:, 0])]
    found, truth = mlpws.capacity(dose, x, layout=ROWS), 0.6 * true_information((0, 3), [0.5, 0.5])
    for result in (found, found.experiment):
        assert result.mi == pytest.approx(truth, abs=3 * result.mi_stderr)


def test_gaps_that_follow_the_dose_are_told():
    rng = np.random.default_rng(0)
    dose, x = shifted_cells(rng, 400, (0, 0))
    x[rng.random(400) < 0.6 * dose, 0] = np.nan
    result = mlpws.estimate(dose, x[:, None])
    assert {"gaps_follow_dose", "nothing_found"} <= codes(result)


def test_a_named_model_gives_a_total_too():
    dose, x = shifted_cells(np.random.default_rng(0), 150, readings=8)
    result = mlpws.estimate(dose, x, layout=ROWS, model="glm", cross_fit=False)
    assert (result.rate_bits, result.shift, result.length, result.warnings) == (None, 0, 8, [])
    assert "stepwise_doses" in codes(result)
    with pytest.raises(mlpws.MlpwsError, match="model"):
        mlpws.capacity(dose, x, layout=ROWS, model="glm")


@pytest.mark.slow
def test_an_estimate_on_arrays_loads_neither_pandas_nor_matplotlib():
    code = """
import sys, numpy as np, mlpws
s, noise = np.random.default_rng(0).normal(size=(2, 600))
print(mlpws.estimate(s, s + noise), mlpws.estimate(s > 0, noise[:, None, None]).methods())
assert not {"pandas", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.slow
@pytest.mark.parametrize("rows", ["simulated", "equal_pairs", "decoding", "learning"])
def test_the_benchmarks_meet_their_targets_of_accuracy(rows):
    assert not [row for row in getattr(benchmark, rows)() if not (row.met or row.target.startswith("under"))]
