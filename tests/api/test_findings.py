import ast
import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import mlpws
from mlpws.api.spelling import in_python
from mlpws.core.findings import Code
from mlpws.core.options import Option, spelt_by

QUICK = {"model": "glm", "trainer": {"max_epochs": 0}, "particles": 2, "cross_fit": False}


def test_a_remedy_is_spelt_for_the_front_end_and_works_there(program, tmp_path):
    drive, noise = np.random.default_rng(0).normal(size=(2, 3000))
    s, x = 3 * drive, drive + noise
    np.savez("cell.npz", s=s, x=x)
    stored = program("dataset=file dataset.path=cell.npz model=glm input=white dataset.cross_fit=false")
    result = mlpws.estimate(s, x, input_model="white", model="glm", cross_fit=False)
    ours, theirs = result.findings[0], mlpws.Finding(**stored["findings"][0])
    assert (ours.code, ours.numbers) == ("law_replaced", theirs.numbers)
    assert ("input=fitted" in theirs.remedy, 'input_model="fitted"' in ours.remedy) == (True, True)
    assert (result.warnings[0], stored["warnings"][0]) == (str(ours), str(theirs))
    assert "law_replaced" not in [
        each.code for each in mlpws.estimate(s, x, input_model="fitted", **QUICK).findings
    ]
    result.save(tmp_path / "saved")
    assert mlpws.load_result(tmp_path / "saved").findings == result.findings


def test_overfitting_is_reported_with_its_error_only_where_the_weights_are_many():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(1000, 8))
    x = sum(np.roll(s, lag, axis=0) @ rng.normal(size=8) for lag in range(20)) / 160**0.5
    x += rng.normal(size=1000)

    def overfitting(lags):
        model = {"name": "glm", "stimulus_lags": lags, "history_lags": 1}
        law = {"name": "white", "features": 8}
        options = {"particles": 2, "shift": 0, "layout": ["time", "feature"]}
        result = mlpws.estimate(s, x, model=model, input_model=law, **options)
        return [each for each in result.findings if each.code == "overfitting"]

    (finding,) = overfitting(20)
    gap, stderr = finding.numbers["nats"], finding.numbers["nats_stderr"]
    # Akaike: the advantage is the number of weights over that of the training steps, 60% of all. The prior on these
    # weights, of variance 1 / 160, counts as 160 steps more.
    assert abs(gap - 160 / (600 + 160)) < 3 * stderr
    assert f"± {stderr / np.log(2):.2g} bit/step" in finding.cause
    assert not overfitting(1)


def test_an_error_is_spelt_for_python_too():
    s, x = np.random.default_rng(0).normal(size=(2, 300))
    with pytest.raises(mlpws.MlpwsError, match=r"lower length or warmup\.$"):
        mlpws.estimate(s, x, length=400)


@pytest.mark.parametrize(
    ("option", "typed", "argument"),
    [
        (Option("smc.max_particles"), "smc.max_particles", 'smc={"max_particles": ...}'),
        (Option("model.output", "auto"), "model.output=auto", 'model={"output": "auto"}'),
        (Option("input", ...), "input=...", "input_model=..."),
        (
            Option("dataset.layout", ["time", "trial"]),
            "dataset.layout=[time,trial]",
            'layout=["time", "trial"]',
        ),
        (Option("dataset.time", False), "dataset.time=false", "time=False"),
        (Option("dataset", "spikes"), "dataset=spikes", 'name="spikes"'),
        (Option("task.axes"), "task.axes", "axes"),
        (Option("task", "cells"), "task=cells", "mlpws.cell_rates"),
    ],
)
def test_each_front_end_spells_an_option_its_own_way(option, typed, argument):
    with spelt_by(in_python):
        assert f"{option}" == argument
    assert f"{option}" == typed


def test_a_name_of_the_users_is_never_taken_for_an_option(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cell.csv").write_text("s,my dataset.dt\n1,2\n2,3\n")
    with pytest.raises(mlpws.MlpwsError, match=r"set response to one of 's', 'my dataset\.dt'"):
        mlpws.read("cell.csv")


def test_no_message_spells_an_option_by_hand():
    """Outside the command line's own modules and the settings' validators, which only ever speak of keys."""
    package, by_hand = Path(mlpws.__file__).parent, []
    for path in package.rglob("*.py"):
        if path.relative_to(package).parts[0] in ("cli", "settings", "sweeps"):
            continue
        tree = ast.parse(path.read_text())
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [
            str(node.value)
            for node in ast.walk(tree)
            if isinstance(node, ast.Constant) and node not in docstrings
        ]
        pattern = r"(?<!option) (dataset|task|estimator|input|model|smc|trainer|quantity)(\.\w|=)"
        by_hand += [text for text in texts if re.search(pattern, text) and "on the command line" not in text]
    assert by_hand == []


def test_the_manual_explains_every_code():
    page = (Path(__file__).parents[2] / "docs/reading-a-result.md").read_text()
    first_cells = re.findall(r"^\| (`.*?`) \|", page.partition("## Findings")[2], re.MULTILINE)
    assert sorted(re.findall(r"\w+", " ".join(first_cells))) == sorted(get_args(Code))
