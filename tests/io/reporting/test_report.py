import csv
from html.parser import HTMLParser

import numpy as np
import pytest

from mlpws.files import write_columns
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
        "against duration",
        "enough particles",
        "follow its law",
        "model fit",
        "Training",
        "Local values",
    )
    for expected in (name, "mlpws dataset=file dataset.path=cell.csv", *result["warnings"], *headings):
        assert expected in page.text


def test_a_spreadsheet_sees_text_as_text_and_numbers_as_numbers(tmp_path):
    write_columns(tmp_path / "table.csv", {"=name": ["@SUM(A1)", "-2+3", "plain"], "value": [-1.5, 2, None]})
    with (tmp_path / "table.csv").open() as file:
        assert list(csv.reader(file)) == [
            ["'=name", "value"],
            ["'@SUM(A1)", "-1.5"],
            ["'-2+3", "2"],
            ["plain", ""],
        ]
