"""Doses and the times in headings, as people type them."""

import io

import numpy as np
import pandas as pd
import pytest

import mlpws
from mlpws.io.readers.doses.arrays import doses_in_arrays
from mlpws.io.readers.doses.values import encoded
from mlpws.problems.doses.equal_terms import equal_cells
from tests.dose_cells import ROWS
from tests.io.readers.dose_tables import read_cells

X = np.random.default_rng(0).normal(size=(60, 4))


def read(doses, names=("erk_0min", "erk_5min"), **keys):
    table = pd.DataFrame(X[:, : len(names)], columns=list(names)).assign(dose=np.resize(doses, 60))
    return read_cells(table, stimulus="dose", response=list(names), layout=ROWS, **keys)


@pytest.mark.parametrize(
    "spellings",
    [
        ["10 ng/ml", "10 ng/mL", "10NG/ML", "0.01 µg/ml"],
        ["EGF 10", "egf 10", "EGF_10", "Egf10"],
        ["10 nM", "10.0 nM", "10,0 nM", "0.01 uM", "10 NM", "1e+1 nM"],
        ["0.5 mM", ".5 mM", "500 µM"],
        ["0 nM", "0 µM"],
    ],
    ids=lambda each: each[0],
)
def test_spellings_of_one_dose(spellings):
    cells = read(["control", *spellings])
    assert len(cells.doses) == 2
    assert len(read(["control", *spellings], where={"dose": spellings[0]})) == np.sum(cells.dose == 1)


def test_different_doses_stay_apart_and_rise():
    labels = ["EGF+", "EGF-", "None", "2 nM", "10 nM", "0,5 µM", "10 mM", "1 M", "EGF 1 10", "EGF 11 0"]
    assert encoded(np.array(labels[::-1]), "s")[1] == tuple(labels)


@pytest.mark.parametrize("pair", [("10 mM", "10 MM"), ("10 nM", "10 nm"), ("5 mU/ml", "5 MU/ml")], ids=str)
def test_a_case_that_may_change_the_unit_is_refused(pair, refused):
    with refused(*pair, "case"):
        read(pair)
    assert len(read([pair[0], f"{pair[1]} light"]).doses) == 2


def test_a_mark_that_may_set_off_thousands_needs_decimal(refused):
    labels = ["1 nM", "1,000 nM", "5 nM"]
    with refused("'1,000 nM'", "decimal"):
        read(labels)
    assert [len(read(labels, decimal=each).doses) for each in ("point", "comma")] == [3, 2]


def test_two_conditions_may_spell_their_doses_differently():
    first, second = (read(each) for each in (["Control", "1 ng/ml"], ["control", "1 ng/mL"]))
    assert [len(each) for each in equal_cells([first, second], 0)[0]] == [60, 60]


@pytest.mark.parametrize(
    "dose",
    [
        np.ma.masked_equal(np.repeat([-1, 1, 2], 20), -1),
        np.ma.masked_equal(np.repeat(["?", "a", "b"], 20), "?"),
        np.ma.masked_equal(np.repeat([-1, 1, 2], 80).reshape(60, 4), -1),
        *(pd.Series(np.repeat([None, "a", "b"], 20), dtype=kind) for kind in ("string", "category", object)),
        pd.Series(np.repeat([None, 1, 2], 20), dtype="Int64"),
        [pd.NA] * 20 + ["a", "b"] * 20,
        [None] * 20 + [1, 2] * 20,
    ],
)
def test_a_missing_dose_or_group_is_named(dose, refused):
    with refused("s is empty for 20 cells"):
        doses_in_arrays(dose, X, None, ROWS)
    if np.ndim(dose) == 1:
        with refused("group is empty for 20 cells"):
            doses_in_arrays(np.arange(60) % 2, X, None, ROWS, dose)


@pytest.mark.parametrize("doses", [[0, 1, np.inf], [0, 1, -np.inf], ["control", "1 nM", "Inf"]], ids=str)
def test_an_infinite_dose_is_refused(doses, refused):
    with refused("infinite for 20 cells, first for number 3"):
        read(doses)


@pytest.mark.parametrize(
    ("names", "seconds"),
    [
        (["erk_0:30", "erk_1:00", "erk_10:00"], None),
        (["erk_0:30min", "erk_1:00min", "erk_10:00min"], [30, 60, 600]),
        (["erk 0:30 (h)", "erk 1:00 (h)", "erk 10:00 (h)"], [1800, 3600, 36000]),
        (["0:00:30", "0:01:00", "1:00:00"], [30, 60, 3600]),
        (["erk_0,5min", "erk_1,5min", "erk_10min"], [30, 90, 600]),
        (["erk_0p5h", "erk_1h", "erk_1h30"], [1800, 3600, 5400]),
        (["erk_0", "erk_30s", "ERK 2 min", "erk_1h"], [0, 30, 120, 3600]),
        (["erk-0min", "erk-5min", "erk-10min"], [0, 300, 600]),
        (["erk_-5min", "erk_0min", "erk_5min"], [-300, 0, 300]),
        (["t-10", "t-5", "t0"], None),
        (["p65_5min_ch1", "p65_10min_ch1"], [300, 600]),
        (["5_p65", "10_p65"], None),
    ],
    ids=lambda each: each and str(each[0]),
)
def test_times_in_headings(names, seconds):
    table = pd.DataFrame(X[:, : len(names)], columns=names).assign(s=np.arange(60) % 2)
    cells = read_cells(table, response=names[::-1], layout=ROWS)
    assert cells.x.tolist() == X[:, : len(names), None].tolist()
    assert (None if cells.seconds is None else cells.seconds.tolist()) == seconds


def test_channels_after_the_time_are_features(refused):
    x = read([0, 1], ["t0_ch1", "t0_ch2", "t5_ch1", "t5_ch2"]).x
    assert x.tolist() == X.reshape(60, 2, 2).tolist()
    with refused("'erk_5'", "unit"):
        read([0, 1], ["erk_30s", "erk_5", "erk_1h"])


@pytest.mark.parametrize(
    "source", [None, 3, b"cell.csv", X, io.StringIO("s,x\n1,2"), pd.Series([1.0]), ["a.csv"]]
)
def test_read_takes_only_paths_and_tables(source, refused):
    with refused("path of a file or a pandas DataFrame", type(source).__name__):
        mlpws.read(source)
