"""The summary is for a reader without the manual. The report has the details."""

from dataclasses import replace

import numpy as np
import pytest

import mlpws
from mlpws.io.reporting.model_words import channel_summary, fitted_law_summary
from mlpws.settings.models import LstmModel

S, NOISE = np.random.default_rng(0).normal(size=(2, 100, 10))
GLM = {"name": "glm", "stimulus_lags": 2, "history_lags": 1}


@pytest.fixture(scope="module")
def result():
    return mlpws.estimate(S, S + NOISE, model=GLM, input_model="white")


def test_the_model_line_has_no_details_and_the_report_has_those_of_each_fold(result, tmp_path):
    tempered = replace(result, power=0.75)
    tempered.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    line = dict(tempered.rows())["Model"]
    assert ("GLM" in line, "Gaussian" in line, any(each.isdigit() for each in line)) == (True, True, False)
    assert page.count(result.channels[0].description) == result.folds == 4
    assert all("0.75" in text for text in (page, tempered.methods()))
    assert dict(mlpws.load_result(tmp_path).rows())["Model"] == line


def test_folds_that_differ_still_make_one_sentence(result):
    def fold(**changes):
        channel = result.channels[0]
        return replace(channel, architecture=channel.architecture.model_copy(update=changes))

    network = fold(model=LstmModel(output="gaussian"))
    assert channel_summary([fold(drives=5)] * 2).startswith("Five linear filters")
    text = channel_summary([network, fold(drives=1), fold(drives=2), fold(drives=2)])
    assert ("One or two" in text, "3 of the 4" in text, text.count(".")) == (True, True, 1)


def test_laws_that_differ_between_folds_are_described_as_one():
    text = fitted_law_summary(["AR(0)", "AR(16)", "AR(0)"], 3)
    assert ("up to 16" in text, "AR" in text, "folds" in text) == (True, False, False)
    text = fitted_law_summary(["a network on top of AR(4)", "AR(2)", "AR(2)"], 5)
    assert ("network" in text, "last 2" in text, "2 of the 5" in text) == (False, True, True)
    assert "white" in fitted_law_summary(["AR(0)"], 1)


def test_a_stimulus_that_never_changes_in_a_trial_has_a_total_but_cells_keep_their_slopes():
    s = S[:, :1].repeat(10, axis=1)
    options = {"model": GLM, "cross_fit": False, "particles": 16, "layout": ["trial", "time", "feature"]}
    cells = np.dstack([s + NOISE, s + S[::-1]])
    found = mlpws.estimate(s[..., None], cells, **options)
    assert (found.rate_bits, found.linear_rate_bits, found.has_lasting_rate) == (None, None, False)
    assert not {"curved", "drift", "below_baseline"} & {each.code for each in found.findings}
    assert found.mi > 3 * found.mi_stderr
    rates = mlpws.cell_rates(s[..., None], cells, **options)
    assert rates.sum_bits == pytest.approx(sum(each.rate_bits for each in rates.cells.values()))
