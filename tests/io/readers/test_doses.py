"""Tables and arrays of cells that each got one dose."""

import shlex
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mlpws
from mlpws.io.readers.doses.arrays import doses_in_arrays
from mlpws.io.readers.doses.values import encoded
from tests.dose_cells import ROWS, long_table, shifted_cells, wide_table
from tests.io.readers.dose_tables import read_cells

WIDE = {"stimulus": "dose", "response": "min_*"}
LONG = {"stimulus": "dose", "response": "erk", "trial": ["well", "track"]}
WT = {"where": {"genotype": "wt"}}


@pytest.fixture
def wide():
    return wide_table(np.random.default_rng(0), 60)


def by_first_reading(cells):
    order = np.argsort(cells.x[:, 0, 0])
    doses = [cells.doses[each] for each in cells.dose[order]]
    return doses, cells.x[order].round(5).tolist(), list(cells.seconds)


def test_wide_and_long_tables_and_frames_give_the_same_cells(wide, tmp_path):
    wide.to_csv(tmp_path / "wide.csv", index=False, sep=";", decimal=",")
    long_table(wide).sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv", index=False)
    own = wide[wide["genotype"] == "wt"].sort_values("min_0")
    expected = list(own["dose"]), own.filter(like="min_").to_numpy()[..., None].tolist(), [0, 300, 1200]
    for cells in (
        read_cells(wide[wide.columns[::-1]], **WIDE, **WT),
        read_cells(tmp_path / "wide.csv", **WIDE, **WT, layout=ROWS),
        read_cells(tmp_path / "long.csv", **LONG, **WT),
        read_cells(long_table(wide).set_index(["well", "track"]), **LONG, **WT),
    ):
        assert by_first_reading(cells) == expected
        assert (cells.doses, cells.findings) == (("control", "10 nM", "1 µM"), ())


def test_rows_that_a_long_table_lacks_are_gaps(wide):
    data = mlpws.read(long_table(wide).drop(index=[0, 121]), **LONG, **WT)
    assert np.isnan(data.x[..., 0]).sum(axis=0).tolist() == [1, 1, 0]


def test_time_stamps_of_each_well_do_not_become_gaps():
    cell, step = np.divmod(np.arange(120), 4)
    table = pd.DataFrame(
        {"s": cell % 3, "x": step * 1.0, "trial": cell, "time_s": 60 * step + 7 * (cell % 3)}
    )
    assert (mlpws.read(table).x[..., 0] == np.arange(4)).all()


def test_two_series_of_columns_are_two_features(wide):
    both = wide.join(-wide.filter(like="min_").add_prefix("akt_"))
    x = mlpws.read(both, stimulus="dose", response="*min_*").x
    assert x.shape == (120, 3, 2)
    assert (x[..., 0] == -x[..., 1]).all()


def test_where_also_picks_the_rows_of_a_recording():
    table = pd.DataFrame(
        {"s": np.sin(np.arange(40)), "x": np.cos(np.arange(40)), "cell": np.repeat([1.0, 2.0], 20)}
    )
    assert mlpws.read(table, where={"cell": 2}).s.ravel().tolist() == list(table["s"][20:])


def test_spellings_and_roundings_of_a_dose_are_one():
    codes, doses = encoded(np.array(["10 nM", "Control", "10nM", "control ", "2 nM", "none", ""]), "s")
    assert (codes.tolist(), len(doses)) == ([3, 0, 3, 0, 2, 1, -1], 4)
    assert len(encoded(np.array(["1 uM", "1 \u00b5M", "1\u03bcM"]), "s")[1]) == 1
    assert encoded(np.array([0.3, 3 * 0.1, 0.0, np.nan]), "s")[0].tolist() == [1, 1, 0, -1]


def test_every_form_of_arrays_gives_the_same_cells():
    dose, x = shifted_cells(np.random.default_rng(0), 30, readings=4)
    for s, response, layout in (
        (dose, x, ROWS),
        (dose[:, None], x, ROWS),
        (pd.Series(dose), pd.DataFrame(x), ROWS),
        (list(dose), x.T, ROWS[::-1]),
        (dose, x[..., None], None),
        (np.tile(dose[:, None], 4), x, None),
    ):
        cells = doses_in_arrays(s, response, None, layout)
        assert (cells.dose.tolist(), cells.x[..., 0].tolist(), cells.findings) == (list(dose), x.tolist(), ())
    ragged = doses_in_arrays(dose, [x[0, :2], *x[1:]], None, None)
    assert ragged.is_whole.tolist() == [False] + [True] * 29


def test_a_matrix_in_doubt_is_refused_if_it_looks_like_cells(refused):
    rng = np.random.default_rng(0)
    s, noise = rng.integers(3, size=600), rng.normal(size=(600, 12))
    courses = noise + s[:, None] * np.sin(np.arange(12) / 4)
    for order in (slice(None), np.argsort(s)):
        with refused("layout=[trial,time]"):
            doses_in_arrays(s[order], courses[order], None, None)
    assert doses_in_arrays(s, noise + s[:, None] * rng.normal(size=12), None, None) is None
    assert doses_in_arrays(np.sort(s), noise.cumsum(axis=0), None, None) is None
    assert doses_in_arrays(s, courses, None, ["time", "feature"]) is None


def test_rows_that_could_be_cells_are_never_steps_in_silence(refused):
    rng = np.random.default_rng(0)
    dose = rng.integers(6, size=300)
    table = pd.DataFrame(rng.normal(dose[:, None], 1, (300, 3)), columns=list("abc")).assign(s=dose)
    snapshots, leaky = table.sort_values("s"), table.ewm(alpha=0.3).mean().assign(s=dose)
    for frame, response in ((table, list("abc")), (snapshots, "a")):
        with refused('layout=["trial", "time"]'):
            mlpws.read(frame, response=response)
        assert mlpws.read(frame, response=response, layout=ROWS).s.shape == (300,)
    assert mlpws.read(leaky, response=list("abc")).warnings == []
    assert len(doses_in_arrays(snapshots["s"], snapshots["a"], None, ROWS)) == 300


def test_a_long_table_is_not_taken_for_a_wide_one(wide):
    long = long_table(wide).assign(akt=1.0)
    assert mlpws.read(long, **LONG, **WT, layout=ROWS).x.shape == (60, 3, 1)
    assert mlpws.read(long, **LONG | {"response": ["erk", "akt"]}, **WT, layout=ROWS).x.shape == (60, 3, 2)
    assert mlpws.read(long, **LONG, where={"genotype": "wt", "time (min)": 5}).x.shape == (60, 1, 1)


def test_the_keys_of_time_act_on_the_readings(tmp_path):
    dose, x = shifted_cells(np.random.default_rng(0), 30, readings=4)
    np.savez(tmp_path / "cells.npz", s=dose, x=x, time=[0, 2, 4, 6])
    table = pd.DataFrame(x, columns=["t0", "t2", "t4", "t6"]).assign(s=dose)
    for source, keys in ((table, {"response": "t*"}), (tmp_path / "cells.npz", {})):
        read = partial(mlpws.read, source, layout=ROWS, **keys)
        assert (read().dt, read(dt=7).dt, read(time_unit="min").dt, read(sample_rate=4).dt) == (
            None,
            7,
            120,
            0.5,
        )
        np.testing.assert_allclose(read(time_unit="min", dt=240).x[..., 0], (x[:, ::2] + x[:, 1::2]) / 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"sheet": "a"},
        {"encoding": "utf8"},
        {"quality": "good"},
        {"sample_rate": 3},
        {"dt": 300},
        {"time_unit": "s"},
        {"epochs": [0, 1]},
        {"trial": "well"},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_no_key_is_ignored(wide, keys):
    with pytest.raises(mlpws.MlpwsError, match=next(iter(keys))):
        mlpws.read(wide, **WIDE, layout=ROWS, **keys)


def test_where_and_group_are_refused_where_they_cannot_act(tmp_path):
    s, x = np.random.default_rng(0).normal(size=(2, 400))
    np.savez(tmp_path / "cell.npz", s=s, x=x, well=s > 0)
    for keys, cause in (({"where": {"well": 1}}, "columns of a table"), ({"group": "well"}, "too few cells")):
        with pytest.raises(mlpws.MlpwsError, match=cause):
            mlpws.estimate(mlpws.read(tmp_path / "cell.npz", **keys))
    with pytest.raises(mlpws.MlpwsError, match="one value through each trial"):
        mlpws.read(pd.DataFrame({"s": s, "x": x, "well": s > 0}), group="well")


def test_doses_and_cells_that_do_not_pair_up_are_refused():
    dose, x = shifted_cells(np.random.default_rng(0), 30)
    for s, response, cause in (
        (pd.Series(dose)[::-1], pd.DataFrame(x), "different indexes"),
        (dose[1:], x, "29 doses in s for 30 cells"),
    ):
        with pytest.raises(mlpws.MlpwsError, match=cause):
            mlpws.estimate(s, response, layout=ROWS)


def of_cells(wide):
    return long_table(wide).rename(columns={"track": "cell"})


def with_one_change(wide):
    long = long_table(wide).assign(dose=lambda table: table["well"] % 3)
    long.loc[120, "dose"] = 2
    return long


@pytest.mark.parametrize(
    ("table", "keys", "cause"),
    [
        (lambda t: t, WIDE | {"where": {"dose": "control"}}, "one dose only, control"),
        (lambda t: t[(t["dose"] != "10 nM") | (t.index < 9)], WIDE, r"10 nM has too few cells \(3"),
        (lambda t: t, WIDE | {"where": {"genotype": "het"}}, "where leaves no rows.*'het'.*'wt', 'ko'"),
        (with_one_change, LONG | WT, "changes within the cell '0 / 0', from 0 to 2"),
        (of_cells, LONG | WT | {"trial": "cell"}, "changes within the cell '0'"),
        (long_table, LONG, "several readings at one time"),
        (of_cells, {"stimulus": "dose", "response": "erk"}, "which cell each is of with trial"),
        (lambda t: t.assign(dose=t["dose"].where(t.index != 4)), WIDE, "'dose' is empty.*number 5"),
        (lambda t: t, WIDE | {"group": "dose"}, "control are in one group"),
        (lambda t: t, WIDE | {"shift": 1}, "never shifted"),
        (
            lambda t: t,
            WIDE | {"response": ["well", "min_0"], "stimulus": "well", "layout": ROWS},
            "both the dose",
        ),
    ],
)
def test_a_bad_table_gets_an_error_that_names_the_cause(wide, table, keys, cause):
    with pytest.raises(mlpws.MlpwsError, match=cause):
        mlpws.estimate(mlpws.read(table(wide), **keys))


@pytest.mark.parametrize("shape", [lambda table: table, long_table], ids=["wide", "long"])
def test_inspect_suggests_a_command_that_works(program, wide, shape):
    shape(wide).to_csv("wells.csv", index=False)
    assert program.call_as_typed("inspect wells.csv") == 0
    assert "dataset.group=well" in program.out
    assert "+dataset.where.genotype=wt" in program.out
    words = shlex.split(program.out.splitlines()[-1])[1:]
    assert program.call_as_typed([*words, "+dataset.where.genotype=wt", "logger=csv"]) == 0, program.err
    assert "60 recorded cells" in program.out


def test_inspect_offers_no_trigger_as_the_response(program):
    rng = np.random.default_rng(0)
    np.savez(
        "cell.npz", event_times=[1.0, 2, 3, 4], stimulus=rng.normal(size=99), voltage=rng.normal(size=99)
    )
    assert program.call_as_typed("inspect cell.npz") == 0
    assert "dataset.response=voltage" in program.out
