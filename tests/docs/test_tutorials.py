"""The tutorials' code, with quicker options than they show."""

import json
import re
import shlex
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mlpws

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"
NOTEBOOKS = sorted(TUTORIALS.glob("*.ipynb"))
QUICK = {
    "model": {"name": "glm", "stimulus_lags": 8, "history_lags": 2},
    "cross_fit": False,
    "smc": {"max_particles": 8},
}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_tutorial_runs_and_agrees_with_the_figure_that_it_shows(path, monkeypatch):
    for name in ("estimate", "transfer_entropy", "pairwise"):
        monkeypatch.setattr(mlpws, name, partial(getattr(mlpws, name), **QUICK))
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", plt.close)
    cells, names = (
        [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"],
        {},
    )
    for cell in cells:
        exec("".join(cell["source"]), names)
    printed = "".join(line for cell in cells for output in cell["outputs"] for line in output.get("text", ()))
    shown, stderr = map(float, re.search(r"Information +(\S+) ± (\S+) nats", printed).groups())
    result = names["result"]
    # The quick model and filter never find more than the tutorial's, and say so if they find far less.
    assert result.mi < shown + 3 * np.hypot(stderr, result.mi_stderr)
    assert result.mi > 0.6 * shown or "better_model" in [each.code for each in result.findings]


def dose_blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (TUTORIALS / "doses.md").read_text("utf-8"), re.DOTALL)


def test_the_dose_tutorial_gives_the_figures_that_it_states(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    exec("".join(dose_blocks("python")), names := {})
    stated = re.findall(r"about ([\d.]+) bits", (TUTORIALS / "doses.md").read_text("utf-8"))
    found = names["result"].mi / np.log(2), names["best"].mi / np.log(2), names["found"].difference_bits
    assert found == pytest.approx(list(map(float, stated)), abs=0.06)
    assert names["found"].p_value < 0.001


@pytest.mark.slow
def test_the_commands_of_the_dose_tutorial_run(program):
    exec(dose_blocks("python")[0], {})
    inspect, compare = (
        shlex.split(line)[1:] for line in dose_blocks("sh")[0].replace("\\\n", "").splitlines()
    )
    assert program.call_as_typed(inspect) == 0
    assert "dataset.stimulus=dose" in program.out
    assert program.call_as_typed([*compare, "logger=csv"]) == 0, program.err
    assert "Difference" in program.out
