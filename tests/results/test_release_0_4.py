"""The results of every task, as release 0.4 saved them. Only the pictures and the reports were taken out."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mlpws

STORED = Path(__file__).parents[1] / "stored" / "format4"


def loaded(name):
    return mlpws.load_result(STORED / name)


def summary(name):
    return json.loads((STORED / name).read_text())


@pytest.mark.parametrize(
    ("name", "kind", "table"),
    [
        ("capacity", "CapacityResult", "capacity"),
        ("cell_rates", "CellRates", "cells"),
        ("comparison", "Comparison", "comparison"),
        ("decoding", "Decoding", "decoding"),
        ("dose_capacity", "DoseCapacity", "capacity"),
        ("dose_estimate", "DoseEstimate", "mi_curve"),
        ("fit", "FitResult", "training"),
        ("learning_curve", "LearningCurve", "learning_curve"),
        ("pairs", "Pairs", "pairs"),
        ("validation", "ValidationResult", "validation"),
    ],
)
def test_each_opens_with_the_numbers_of_its_table_and_can_be_shown_and_saved(name, kind, table, tmp_path):
    result = loaded(name)
    numbers = pd.read_csv(STORED / name / f"{table}.csv").select_dtypes("number")
    assert type(result).__name__ == kind
    np.testing.assert_allclose(result.to_frame()[numbers.columns].astype(float), numbers, rtol=1e-12)
    result.save(tmp_path)
    assert str(mlpws.load_result(tmp_path)) == str(result)


def test_a_comparison_keeps_its_names_and_its_difference_unless_that_is_not_to_be_trusted():
    found, untrusted = loaded("comparison"), loaded("comparison_untrusted")
    assert (found.names, found.is_paired, found.is_rate) == (("-drug", "007"), True, True)
    assert (found.difference_bits, found.p_value) == (0.46293158609003704, 0.002406805400962656)
    assert (untrusted.trust, untrusted.difference_bits, untrusted.p_value) == ("no", None, None)
    assert untrusted.b.mi == summary("comparison_untrusted/b/result.json")["mi"]


def test_estimates_of_which_only_a_number_was_stored_give_that_number():
    search, doses, curve = loaded("capacity"), loaded("dose_capacity"), loaded("learning_curve")
    assert (search.best, search.experiment.rate_bits) == ({"tau": 3.1622776601683795}, 0.3769179746524647)
    assert search.exact_experiment.rate_bits_stderr == 0.07119548824988116
    assert doses.experiment.mi == pytest.approx(0.5567080568411149, rel=1e-15)
    assert (curve.gain_bits, curve.estimates[288].rate_bits) == (0.022557001504122765, 0.6036078191378914)
    assert "stored only the number" in str(search.experiment)
    with pytest.raises(mlpws.MlpwsError, match="repeat the run"):
        search.experiment.plot()


def test_doses_keep_their_names_and_their_types():
    found = loaded("dose_decoding")
    assert (found.doses, found.n_cells, found.decoded) == (("+EGF", "None", "10 nM"), 60, None)
    assert found.confusion.tolist() == [[0.25, 0, 0.75], [0, 1, 0], [0.4, 0, 0.6]]
    assert loaded("dose_estimate").told_apart().loc[1, 10] == 0.35


def test_cells_and_fits_keep_their_totals_and_their_channels():
    rates, fitted = loaded("cell_rates"), loaded("fit")
    assert (rates.sum_bits, list(rates.by_size)) == (
        summary("cell_rates/redundancy.json")["sum_bits"],
        [1, 2],
    )
    assert (fitted.dataset, fitted.val_loss, len(fitted.channels)) == ("linear", 1.4002864230156669, 1)


def test_what_stood_only_in_the_report_is_read_from_there(tmp_path):
    cell = 'style="text-align: left"'
    rows = [
        ("Scored", "100 held-out steps, with 512 particles"),
        ("Model", "the exact channel"),
        ("Note", "Cut."),
    ]
    facts = "".join(f"<tr><th {cell}>{name}</th><td {cell}>{text}</td></tr>" for name, text in rows)
    page = f"<h1>Decoded</h1><table>{facts}</table>\n<h2>Warnings</h2><ul><li>x &lt; 0.</li></ul>\n<h2>Decoding</h2>"
    shutil.copytree(STORED / "decoding", tmp_path, dirs_exist_ok=True)
    (tmp_path / "report.html").write_text(page)
    found = mlpws.load_result(tmp_path)
    assert (found.particles, found.model, found.warnings) == (512, "the exact channel", ["x < 0."])
    assert [str(finding) for finding in found.findings] == ["Cut.", "x < 0."]


def test_the_estimate_of_a_search_opens_though_its_other_files_are_gone(tmp_path):
    shutil.copytree(STORED / "capacity", tmp_path, dirs_exist_ok=True)
    (tmp_path / "spectra.csv").unlink()
    assert mlpws.load_result(tmp_path).mi == summary("capacity/result.json")["mi"]
