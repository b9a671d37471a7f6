import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mlpws import load_result
from mlpws.cli.sweeps.plot import sweep_figure
from mlpws.cli.sweeps.table import SweepTable
from mlpws.settings.estimators import ESTIMATORS
from tests.io.reporting.offline_runs import OfflineRun

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.rendered
def test_a_sweep_ends_with_a_table_and_a_plot_here_and_in_wandb(program):
    assert (
        program.call("-m logger=wandb dataset=linear n_test=30 length=4 estimator=pws,gaussian alpha=2,1")
        == 0
    )
    sweep, table = program.directory, pd.read_csv(program.directory / "sweep.csv")
    assert list(zip(table["estimator"], table["alpha"], strict=True)) == [
        (name, alpha) for name in ("pws", "gaussian") for alpha in (2, 1)
    ]
    assert list(table["mi"]) == pytest.approx([load_result(sweep / str(job)).mi for job in range(4)])
    run = OfflineRun(sweep)
    assert run.info.run_group == OfflineRun(sweep / "0").info.run_group
    (logged,) = sweep.glob("wandb/offline-run-*/files/media/table/sweep/*.json")
    assert str(load_result(sweep / "3").mi) in logged.read_text()
    assert len(list(sweep.glob("wandb/offline-run-*/files/media/images/sweep/*.png"))) == 1

    files = {name: (sweep / name).read_bytes() for name in ("sweep.csv", "sweep.png")}
    for name in files:
        (sweep / name).unlink()
    moved = sweep.rename(sweep.with_name("moved"))
    assert program.call_as_typed(f"gather {moved} --wandb offline") == 0
    assert {name: (moved / name).read_bytes() for name in files} == files
    assert len(list(moved.glob("wandb/offline-run-*"))) == 2


@pytest.mark.parametrize("stored", ["format1/sweep", "format1/sweep_with_records"])
def test_a_stored_sweep_is_gathered(program, tmp_path, stored):
    shutil.copytree(STORED / stored, tmp_path / "old")
    assert program.call_as_typed("gather old") == 0
    table = pd.read_csv(tmp_path / "old/sweep.csv")
    assert list(table["n_test"]) == [20, -1, 30]
    assert list(table["status"] == "finished") == [True, False, True]
    assert table["mi"][2] == pytest.approx(load_result(tmp_path / "old/2").mi)


def test_damage_is_named(program, tmp_path):
    sweep = shutil.copytree(STORED / "format1/sweep_with_records", tmp_path / "old")
    (sweep / "0/result.json").write_text("{")
    assert program.call_as_typed("gather old") == 0
    assert "damaged" in pd.read_csv(sweep / "sweep.csv")["error"][0]
    for text, directory, cause in (
        ("{", "old", "sweep.json is damaged"),
        ('{"format": 2}', "old", "newer mlpws"),
        ("", "absent", "not the directory of a sweep"),
        ("", "old/2", "not the directory of a sweep"),
    ):
        (sweep / "sweep.json").write_text(text)
        assert program.call_as_typed(f"gather {directory}") == 1
        assert cause in program.err


def drawn(rows, *swept):
    common = {"job": "0", "status": "finished", "simulated": True, "estimator": "mlpws"}
    return sweep_figure(SweepTable([common | row for row in rows], list(swept), [], True)).axes


def total(nats):
    return {"mi": nats, "mi_stderr": 0.1, "quote": nats / np.log(2), "quote_unit": "bits", "trust": "yes"}


def rate(bits, unit, size=1):
    quoted = {
        "quote": bits * size,
        "quote_unit": f"bit/{unit}",
        "time_unit": "step" if unit == "step" else "s",
    }
    return total(1) | quoted | {"rate_bits": bits, "rate_bits_stderr": 0.1}


def test_jobs_that_quote_in_different_units_share_the_usual_one_or_are_left_out():
    unsteady = rate(4, "s") | total(9)
    jobs = [rate(1, "min", 60), rate(2, "min", 60), rate(3, "s"), unsteady, rate(5, "step"), total(6)]
    (axes,) = drawn([job | {"a": k} for k, job in enumerate([rate(0, "min", 60), *jobs])], "a")
    assert list(axes.lines[0].get_ydata()) == pytest.approx([0, 60, 120, 180, 240])
    assert "bit/min" in axes.get_ylabel()
    assert all(count in axes.figure.get_supxlabel() for count in ("2 jobs", "1 job"))


def test_curves_run_along_the_option_with_most_values_and_average_over_seeds():
    rows = [
        {"estimator": name, "n_train": size, "seed": seed} | total(size + seed)
        for name in ("doe", "mlpws")
        for size in (1000, 10, 100)
        for seed in range(5)
    ]
    truth = {"estimator": "pws", "n_train": None, "seed": None} | total(7)
    (axes,) = drawn([*rows, truth], "estimator", "seed", "n_train")
    assert (axes.get_xlabel(), axes.get_xscale()) == ("n_train", "log")
    np.testing.assert_allclose(
        axes.lines[0].get_xydata() * [1, np.log(2)], [[10, 12], [100, 102], [1000, 1002]]
    )
    assert [line.get_color() for line in axes.lines] == [
        ESTIMATORS[name].style[0] for name in ("doe", "mlpws", "pws")
    ]


def test_names_and_scattered_jobs_are_drawn_too():
    (axes,) = drawn([{"model": name, "val_loss": 1.0} for name in ("lstm", "$glm")], "model")
    assert (axes.get_xlabel(), len(axes.get_xticks())) == ("model", 2)
    scattered = drawn([{"a": k, "b": 1 / k, "val_loss": 1.0} for k in range(1, 5)], "a", "b")
    assert [axes.get_xlabel() for axes in scattered] == ["a", "b"]
