"""Cells that depend on each other are found and kept together, and independent ones are left alone."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats

import mlpws
from mlpws.core.dose_cells import DoseCells
from mlpws.problems.doses.plan import planned_doses
from mlpws.problems.reading import read_recording
from mlpws.settings.datasets import File
from tests.dose_cells import ROWS, shifted_cells, true_information

SORTED = np.arange(360) // 120
COLUMNS = {"stimulus": "dose", "response": "min_*", "layout": ROWS}


def planned(dose, x, groups=None):
    cells = DoseCells(tuple(range(dose.max() + 1)), dose, x[..., None].astype(float), groups=groups)
    return planned_doses("cells", cells, 0)


def grouping(result):
    return [each for each in result.findings if each.code == "grouped_cells"]


def assert_nothing(result):
    assert result.mi < 3 * result.mi_stderr
    assert grouping(result)[0].numbers == {"groups": result.n_groups}


def in_wells(rng, well, size=1.0):
    """Readings that tell nothing but the well."""
    return size * rng.normal(size=(well.max() + 1, 6))[well] + rng.normal(size=(len(well), 6))


def drifting(rng, cells, memory=0.98):
    kicks = np.sqrt(1 - memory**2) * rng.normal(size=(cells + 400, 6))
    return scipy.signal.lfilter([1], [1, -memory], kicks, axis=0)[400:] + rng.normal(size=(cells, 6))


def table_of(dose, x, **columns):
    return pd.DataFrame(x).add_prefix("min_").assign(dose=dose, **columns)


def read(table):
    return mlpws.read(table, **COLUMNS)


def planned_cells(table):
    return planned_doses("cells", read_recording(File(path="table", **COLUMNS), table), 0).cells


INDEPENDENT = {
    "normal": lambda rng, cells: rng.normal(size=(cells, 12)),
    "one rounded reading": lambda rng, cells: rng.normal(size=(cells, 1)).round(2),
    "counts": lambda rng, cells: rng.poisson(1, (cells, 3)),
    "spikes": lambda rng, cells: rng.random((cells, 30)) < 0.04,
    "heavy tails": lambda rng, cells: rng.standard_cauchy((cells, 5)),
    "gaps": lambda rng, cells: np.where(
        np.arange(12) < rng.integers(1, 20, (cells, 1)), rng.normal(size=(cells, 12)), np.nan
    ),
}


@pytest.mark.parametrize("draw", INDEPENDENT.values(), ids=INDEPENDENT)
def test_independent_cells_are_seldom_grouped(draw):
    rng = np.random.default_rng(0)
    alarms = sum(bool(planned(SORTED, draw(rng, 360) + SORTED[:, None]).cells.findings) for _ in range(30))
    # Runs and trends are each tested at 1%.
    assert alarms <= scipy.stats.binom.ppf(0.999, 30, 0.02)


def test_cells_that_were_sorted_by_their_response_are_no_runs():
    dose, x = shifted_cells(np.random.default_rng(0), 300)
    for key in (x[:, 1], -x.mean(axis=1)):
        order = np.lexsort((key, dose))
        assert planned(dose[order], x[order]).cells.groups is None


@pytest.mark.parametrize("draw", INDEPENDENT.values(), ids=INDEPENDENT)
def test_an_export_that_was_appended_twice_keeps_each_cell_with_its_copy(draw):
    x = draw(np.random.default_rng(0), 360)
    fold = planned(np.tile(SORTED, 2), np.r_[x, x]).fold
    assert np.array_equal(fold[:360], fold[360:])


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_copies_of_noise_tell_nothing(jitter):
    rng = np.random.default_rng(0)
    cell = rng.permutation(300) % 150
    x = rng.normal(size=(150, 20))[cell] + jitter * rng.normal(size=(300, 20))
    assert_nothing(mlpws.estimate(cell % 3, x, layout=ROWS))


def test_named_groups_are_honoured_and_copies_join_their_originals():
    rng, well = np.random.default_rng(0), np.arange(360) // 30
    x = in_wells(rng, well)
    x[[40, 70]] = x[5]
    found = planned(SORTED, x, np.arange(360)).cells.groups
    assert (len(set(found)), found[40], found[70]) == (358, 5, 5)


@pytest.mark.parametrize("doses", [lambda well: well % 3, lambda well: well // 4], ids=["in turn", "sorted"])
def test_wells_that_only_the_order_of_rows_shows_tell_nothing(doses):
    well = np.arange(360) // 30
    assert_nothing(mlpws.estimate(doses(well), in_wells(np.random.default_rng(0), well), layout=ROWS))


def test_labels_in_runs_are_not_read_from_a_drift():
    rng = np.random.default_rng(0)
    label = np.cumsum(rng.random(500) < 1 / 35) % 2
    assert_nothing(mlpws.estimate(label, drifting(rng, 500), layout=ROWS))


def test_sorted_doses_are_not_read_from_a_trend():
    x = np.random.default_rng(0).normal(size=(360, 4)) + np.linspace(0, 3, 360)[:, None]
    found = mlpws.capacity(SORTED, x, layout=ROWS)
    assert_nothing(found)
    assert_nothing(found.experiment)
    assert any("counted as one dose" in each for each in found.warnings)


@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_drift_in_other_readings_hides_no_response(is_mixed):
    rng = np.random.default_rng(0)
    dose = rng.permutation(SORTED) if is_mixed else SORTED
    result = mlpws.estimate(dose, np.c_[rng.normal(4 * dose), drifting(rng, 360, 0.9)[:, :2]], layout=ROWS)
    assert grouping(result)
    assert result.mi == pytest.approx(true_information((0, 4, 8), [1 / 3] * 3), abs=3 * result.mi_stderr)


def test_an_unused_column_of_wells_is_found_in_wide_and_long_tables():
    rng = np.random.default_rng(0)
    well = rng.permutation(240) % 12
    wide = table_of(well % 3, in_wells(rng, well), place=well, batch=rng.integers(6, size=240))
    long = wide.reset_index(names="cell").melt(["cell", "dose", "place", "batch"], var_name="time")
    long["time"] = long["time"].str[4:].astype(int)
    for data in (read(wide), mlpws.read(long, stimulus="dose", response="value", trial="cell")):
        result = mlpws.estimate(data)
        assert_nothing(result)
        assert (result.n_groups, "'place'" in str(grouping(result)[0])) == (12, True)


def test_wells_hold_their_fields_and_a_genotype_is_no_group():
    rng = np.random.default_rng(0)
    field, kind = rng.permutation(480) % 24, rng.integers(2, size=480)
    x = in_wells(rng, field) + 0.5 * rng.normal(size=(12, 6))[field % 12]
    nested = table_of(field % 3, x, fov=field, well=field % 12)
    crossed = table_of(field % 3, in_wells(rng, kind), genotype=kind)
    assert len(set(planned_cells(nested).groups)) == 12
    assert planned_cells(crossed).groups is None


def test_a_dose_in_one_well_counts_only_if_it_stands_out_from_wells():
    rng = np.random.default_rng(0)
    dose = rng.permutation(240) % 2
    well = dose * rng.integers(1, 7, 240)
    x = in_wells(rng, well)
    idle, strong = (
        mlpws.estimate(read(table_of(dose, x + gain * dose[:, None], well=well))) for gain in (0, 12)
    )
    assert idle.mi == pytest.approx(0, abs=1e-9)
    assert strong.mi == pytest.approx(np.log(2), abs=3 * strong.mi_stderr)
    assert all("in one group" in each.warnings[0] for each in (idle, strong))


def test_one_well_a_dose_gets_a_warning():
    dose, x = shifted_cells(np.random.default_rng(0), 60)
    (finding,) = planned_cells(table_of(dose, x, well=dose + 7)).findings
    assert (finding.is_note, "same 'well'" in finding.cause) == (False, True)


def test_a_dose_whose_second_well_repeats_its_first_is_refused():
    dose, x = shifted_cells(np.random.default_rng(0), 90, readings=8)
    with pytest.raises(mlpws.MlpwsError, match="copies of one"):
        planned(np.r_[dose, dose], np.r_[x, x], np.r_[dose, dose + 3])


def test_the_further_questions_keep_wells_together_too():
    rng, well = np.random.default_rng(0), np.arange(240) // 10
    cells, plain = (well % 2, in_wells(rng, well, 2)), (well % 2, rng.normal(size=(240, 6)))
    decoded = mlpws.decode(*cells, layout=ROWS)
    assert decoded.accuracy < 0.5 + 3 * decoded.accuracy_stderr
    assert grouping(decoded)
    compared = mlpws.compare(cells, plain, layout=ROWS)
    assert_nothing(compared.a)
    assert (compared.is_paired, compared.p_value > 0.003) == (False, True)
    for each in mlpws.learning_curve(*cells, layout=ROWS, shares=[0.5]).estimates.values():
        assert_nothing(each)
