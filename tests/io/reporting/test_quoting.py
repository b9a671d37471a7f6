"""A result with `trust: no` has no number to quote, wherever it is shown or combined."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytorch_lightning.loggers import CSVLogger

import mlpws
from mlpws.cli.sweeps.plot import sweep_figure
from mlpws.cli.sweeps.table import SweepTable
from mlpws.io.reporting.own_loggers import OwnLoggers
from mlpws.io.reporting.summary import with_error
from mlpws.problems.series import estimate as pipeline
from mlpws.questions.generate import Generator
from tests.io.reporting.offline_runs import OfflineRun

NO_NUMBER = "no number to quote"
FAILED = mlpws.Finding("model_failed", "The model failed on the test data")
S, NOISE = np.random.default_rng(0).normal(size=(2, 100, 10))
CELLS = S[..., None] + np.random.default_rng(1).normal(size=(100, 10, 3))
GLM = {"name": "glm", "stimulus_lags": 2, "history_lags": 1}
QUICK = {"model": GLM, "input_model": "white", "cross_fit": False}


def failed(result):
    return replace(result, findings=[*result.findings, FAILED], warnings=[*result.warnings, str(FAILED)])


def rate_of(result):
    return with_error(result.rate_bits, result.rate_bits_stderr)


def stored(result, directory, name):
    result.save(directory)
    path = directory / name
    return pd.read_csv(path) if path.suffix == ".csv" else json.loads(path.read_text())


@pytest.fixture
def failing(monkeypatch):
    """Let some of the coming estimates fail, counted from 0 in the order that they are made."""

    def arrange(*which, owner=pipeline, name="summarise"):
        estimate, count = getattr(owner, name), itertools.count()

        def spoiled(*arguments):
            result = estimate(*arguments)
            return failed(result) if next(count) in which else result

        monkeypatch.setattr(owner, name, spoiled)

    return arrange


@pytest.fixture(scope="module")
def sound():
    return mlpws.estimate(S, S + NOISE, **QUICK)


def test_words_give_the_reason_in_place_of_every_figure(sound, tmp_path):
    def texts(result, directory):
        result.save(directory)
        page = (directory / "report.html").read_text("utf-8")
        return str(result), result.methods(), result._repr_html_(), page, str(mlpws.load_result(directory))

    assert all(rate_of(sound) in text and NO_NUMBER not in text for text in texts(sound, tmp_path / "a"))
    for text in texts(result := failed(sound), tmp_path / "b"):
        assert f"{NO_NUMBER}, because the model failed" in text
        for figure in (
            rate_of(sound),
            with_error(sound.mi, sound.mi_stderr),
            "Quote",
            "against no information",
        ):
            assert figure not in text
    assert not {"Information", "Rate", "Test", "Baseline", "Bound"} & set(dict(result.rows()))
    assert mlpws.load_result(tmp_path / "b").rate_bits == sound.rate_bits


@pytest.mark.parametrize("plot", ["plot", "plot_local"])
def test_plots_carry_a_caution(sound, plot):
    assert getattr(sound, plot)().get_supxlabel() == ""
    assert NO_NUMBER in getattr(failed(sound), plot)().get_supxlabel()


def test_the_plots_of_doses_carry_a_caution():
    dose = np.repeat([0, 1], 40)
    best = mlpws.capacity(dose, 3 * dose[:, None] + NOISE[:80, :3], layout=["trial", "time"])
    assert "≥" in best.plot().axes[0].get_title()
    assert failed(best).plot().axes[0].get_title() == ""
    assert all(NO_NUMBER in failed(each).plot().get_supxlabel() for each in (best, best.experiment))


def test_frozen_noise_is_quoted_as_the_rate_for_fresh_noise(sound):
    s = np.tile(S.ravel()[:1000], 4)
    result = mlpws.estimate(s, s + np.random.default_rng(1).normal(size=len(s)), **QUICK)
    assert "frozen_stimulus" in {each.code for each in result.findings}
    assert (result.is_frozen, sound.is_frozen) == (True, False)
    assert all("fresh noise" in text for text in (dict(result.rows())["Quote"], result.methods()))
    assert "fresh noise" not in str(sound) + sound.methods()


def test_a_failed_cell_is_left_out_of_the_table_the_sum_and_the_redundancy(failing, tmp_path):
    failing(1)
    rates = mlpws.cell_rates(S, CELLS, sizes=[1, 3], **QUICK)
    total = rates.cells["1"].rate_bits + rates.cells["3"].rate_bits
    assert (rates.left_out, rates.sum_bits, rates.redundancy) == (["2"], pytest.approx(total), None)
    assert rates.by_size[1].rate_bits == pytest.approx(total / 2)
    assert list(rates.sizes()["left_out"]) == [1, 0]
    rows = dict(rates.rows())
    (single_cells,) = (name for name in rows if name.startswith("1 cell"))
    assert all(NO_NUMBER in rows[name] for name in ("Sum of cells", "Redundancy", single_cells))
    table = stored(rates, tmp_path, "cells.csv")
    assert list(table["rate_bits"].isna()) == list(table["trust"] == "no") == [False, True, False]
    assert "redundancy" not in json.loads((tmp_path / "redundancy.json").read_text())
    figure = rates.plot()
    assert "cell 2" in figure.get_supxlabel()
    assert np.isfinite(np.array(figure.axes[0].lines[0].get_ydata(), float)).sum() == 2
    assert "1 subset" in rates.plot_sizes().get_supxlabel()


def test_a_failed_population_has_no_redundancy(failing, tmp_path):
    failing(3)
    rates = mlpws.cell_rates(S, CELLS, **QUICK)
    assert (rates.left_out, rates.redundancy, rates.sum_bits > 1) == ([], None, True)
    assert rate_of(rates) not in str(rates)
    assert "population_bits" not in stored(rates, tmp_path, "redundancy.json")
    assert np.isnan(rates.plot().axes[1].patches[1].get_height())


@pytest.mark.rendered
def test_cells_that_all_fail_have_no_sum(failing, tmp_path):
    failing(0, 1, 2)
    rates = mlpws.cell_rates(S, CELLS[..., :2], sizes=[1, 2], **QUICK)
    assert rates.sum_bits is None
    assert "±" not in str(rates)
    assert stored(rates, tmp_path, "sizes.csv")["rate_bits"].isna().all()


@pytest.mark.parametrize("which", [(0,), (1,), (0, 1)])
def test_a_comparison_needs_both_numbers(failing, tmp_path, which):
    failing(*which)
    found = mlpws.compare((S, 2 * S + NOISE), (S, S + NOISE), **QUICK)
    assert (found.difference_bits, found.p_value, found.trust) == (None, None, "no")
    assert "Test" not in dict(found.rows())
    for text in (str(found), found.methods()):
        assert [rate_of(each) in text for each in (found.a, found.b)] == [0 not in which, 1 not in which]
        assert "t-test" not in text
    assert list(stored(found, tmp_path, "comparison.csv")["bits"].isna()) == [0 in which, 1 in which, True]
    figure = found.plot()
    assert len(figure.axes[1].patches) == 2 - len(which)
    assert NO_NUMBER in figure.get_supxlabel()


@pytest.mark.parametrize(
    ("which", "row", "has_gain"), [(0, 2, False), (1, 0, True), (2, 1, False)], ids=["all", "quarter", "half"]
)
def test_a_learning_curve_leaves_a_failed_size_out(failing, tmp_path, which, row, has_gain):
    failing(which)
    curve = mlpws.learning_curve(S, S + NOISE, shares=[0.25, 0.5], **QUICK)
    assert (curve.gain_bits is not None) == ("Gain" in dict(curve.rows())) == has_gain
    assert (NO_NUMBER in curve.verdict) != has_gain
    size = list(curve.estimates)[row]
    assert dict(curve.rows())[f"{size} steps"].startswith(NO_NUMBER)
    assert list(np.flatnonzero(stored(curve, tmp_path, "learning_curve.csv")["bits"].isna())) == [row]
    figure = curve.plot()
    assert np.isnan(figure.axes[0].lines[0].get_ydata()[row])
    assert f"{size:,} steps" in figure.get_supxlabel()


def test_a_failed_pair_has_no_rate_and_no_star_but_counts_in_the_correction(sound):
    weak = replace(sound, p_value=0.01)
    pairs = mlpws.Pairs(estimates={("a", "b"): failed(sound), ("b", "a"): weak})
    table = pairs.to_frame()
    assert table.loc[0, ["rate_bits", "rate_bits_stderr", "p_value", "p_corrected"]].isna().all()
    assert table["p_corrected"][1] == pytest.approx(0.02)
    assert dict(pairs.rows())["a → b"].startswith(NO_NUMBER)
    cells = {each.get_position(): each.get_text() for each in pairs.plot().axes[0].texts}
    assert cells == {(1, 0): "?", (0, 1): f"{sound.rate_bits:.2g}*"}


def test_a_sweep_of_pairs_that_all_fail_is_still_gathered(program, failing):
    failing(0, 1)
    pd.DataFrame({"a": S.ravel(), "b": np.roll(S, 1).ravel() + NOISE.ravel()}).to_csv("two.csv", index=False)
    words = "pairs a b dataset.path=two.csv model=glm dataset.cross_fit=false length=20 logger=csv"
    assert program.call_as_typed(f"{words} hydra.sweep.dir=sweep") == 0, program.err
    assert pd.read_csv("sweep/pairs.csv")[["rate_bits", "p_corrected"]].isna().all(axis=None)
    assert f"a → b        {NO_NUMBER}" in program.out


def test_a_sweep_marks_a_failed_job_and_wandb_gets_no_number_from_it(program, failing):
    failing(1)
    assert program.call("-m logger=wandb dataset=linear n_test=30 length=4 estimator=pws alpha=1,2") == 0
    assert list(pd.read_csv(program.directory / "sweep.csv")["trust"] == "no") == [False, True]
    assert f"alpha=2  {NO_NUMBER}" in program.out
    first, second = (OfflineRun(program.directory / job).summary for job in "01")
    assert first["rate_bits"] > 0
    assert [second[name] for name in ("trust", "mi", "rate_bits", "p_value")] == ["no", None, None, None]


def test_the_plot_of_a_sweep_leaves_a_failed_job_out():
    def figure(*trusts):
        common = {"status": "finished", "simulated": True, "mi": 1.0, "mi_stderr": 0.1, "quote_unit": "bits"}
        rows = [common | {"job": str(k), "alpha": k, "trust": each} for k, each in enumerate(trusts)]
        rows = [row | {"quote": None if row["trust"] == "no" else 1.44} for row in rows]
        return sweep_figure(SweepTable(rows, ["alpha"], [], True))

    drawn = figure("yes", "no", "with care")
    assert list(drawn.axes[0].lines[0].get_xdata()) == [0, 2]
    assert "1 job" in drawn.get_supxlabel()
    assert figure("no", "no") is None


def test_a_logger_of_the_users_gets_no_headline(sound, tmp_path):
    def logged(result):
        logger = CSVLogger(tmp_path)
        OwnLoggers([logger]).on_result(result)
        return set(pd.read_csv(f"{logger.log_dir}/metrics.csv"))

    assert logged(sound) - logged(failed(sound)) == {"mi", "mi_stderr", "rate_bits", "rate_bits_stderr"}


def test_a_capacity_search_passes_over_a_failed_input_and_a_failed_result_gives_no_rates(failing, tmp_path):
    failing(0, owner=Generator, name="information")
    data = mlpws.simulate("linear", length=8, n_train=8, n_val=8, n_test=8)
    search = {"search": "grid", "grid_size": 2, "trials": 100, "final_trials": 20, "stimulus_length": 9}
    found = mlpws.capacity(data, estimator="pws", axes=[{"key": "tau", "low": 1, "high": 10}], **search)
    assert list(found.to_frame()["status"]) == ["not trusted", "ok"]
    assert found.best == {"tau": pytest.approx(10)}
    assert f"against {NO_NUMBER}" in str(replace(found, experiment=failed(found.experiment)))

    found = failed(found)
    assert "±" not in str(found)
    assert stored(found, tmp_path, "capacity.json")["predicted_rate_bits"] is None
    assert pd.read_csv(tmp_path / "capacity.csv")["rate_bits"].isna().all()
    assert NO_NUMBER in found.plot().get_supxlabel()
