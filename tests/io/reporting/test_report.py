import csv
from html.parser import HTMLParser

import numpy as np
import pytest

import mlpws
from mlpws.io.reporting.check_plots import input_figure, training_figure
from mlpws.runtime.files import write_columns
from tests.systems import LinearSystem


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.rendered
def test_the_report_is_whole_self_contained_and_keeps_users_text_as_text(program, tmp_path):
    name, trial = "<script>alert</script>", LinearSystem().trials(1, 2000)
    table = np.hstack([trial.s[0], trial.x[0]])
    np.savetxt(tmp_path / "cell.csv", table, delimiter=",", header=f"{name},x", comments="")
    options = f"dataset=file dataset.path=cell.csv dataset.stimulus='{name}' input=white model=glm"
    result = program(options, "trainer.max_epochs=2 dataset.cross_fit=false smc.particles=8")
    page = Page(program.directory / "report.html")
    assert "script" not in page.tags
    assert len(page.sources) == 8
    assert all(source.startswith("data:image/png;base64,") for source in page.sources)
    headings = (
        "What is encoded",
        "against duration",
        "enough particles",
        "follow its model",
        "response fit",
        "Local values",
    )
    for expected in (name, "mlpws dataset=file dataset.path=cell.csv", *result["warnings"], *headings):
        assert expected in page.text
    assert "Training" not in page.text  # since a GLM is solved in one step


def test_white_noise_mostly_stays_in_its_band_even_at_lags_near_the_length_of_a_trial():
    rng, outside = np.random.default_rng(0), []
    for _ in range(10):
        axes = input_figure(rng.normal(size=(50, 32, 1))).axes[1]
        band = axes.collections[0].get_paths()[0]
        outside += [not band.contains_point(point) for point in axes.lines[0].get_xydata()[-11:-1]]
    assert np.mean(outside) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / len(outside))


def test_the_report_of_a_trained_network_shows_its_training(tmp_path):
    trials = LinearSystem().trials(40, 6)
    mlpws.fit(trials.s, trials.x, model="lstm", trainer={"max_epochs": 2}, cross_fit=False).save(tmp_path)
    assert "Training" in Page(tmp_path / "report.html").text


def test_a_spreadsheet_sees_text_as_text_and_numbers_as_numbers(tmp_path):
    write_columns(tmp_path / "table.csv", {"=name": ["@SUM(A1)", "-2+3", "plain"], "value": [-1.5, 2, None]})
    with (tmp_path / "table.csv").open() as file:
        assert list(csv.reader(file)) == [
            ["'=name", "value"],
            ["'@SUM(A1)", "-1.5"],
            ["'-2+3", "2"],
            ["plain", ""],
        ]


def test_a_dose_whose_name_begins_with_an_underscore_is_in_the_legend():
    dose, x = np.repeat(["_blank", "EGF"], 20), np.random.default_rng(0).normal(size=(40, 3))
    legend = mlpws.estimate(dose, x, layout=["trial", "time"]).plot().axes[0].get_legend()
    assert sorted(each.get_text().lstrip("\N{ZERO WIDTH SPACE}") for each in legend.get_texts()) == [
        "EGF",
        "_blank",
    ]


@pytest.mark.filterwarnings("error")
def test_every_panel_of_the_training_has_a_curve_and_a_legend_whichever_folds_trained():
    solved = [(f"start_fold{fold}", 1, 0.2, 0.3) for fold in (1, 2)]
    trained = [
        (f"race_lstm_fold{fold}", epoch, 1 / epoch, 2 / epoch) for fold in (3, 4) for epoch in (1, 2, 3)
    ]
    (axes,) = training_figure(solved + trained).axes
    assert [each.get_text() for each in axes.get_legend().get_texts()] == ["race_lstm"]
    assert {line.get_marker() for line in training_figure(solved).axes[0].lines} == {"o"}
