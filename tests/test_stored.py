"""Files that earlier releases wrote. They are never regenerated: each must go on opening, with these values."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mlpws
from mlpws.reporting.result_files import result_fields

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.safetensors")), ids=lambda path: path.stem)
def test_a_stored_model_gives_the_likelihood_that_it_gave(path):
    case = json.loads(path.with_suffix(".json").read_text())
    log_likelihood = mlpws.load_channel(path).log_likelihood(case["s"], case["x"])
    np.testing.assert_allclose(log_likelihood, case["log_likelihood"], atol=1e-4)


def test_a_stored_result_opens_whole():
    directory = STORED / "format1" / "run"
    result, stored = mlpws.load_result(directory), json.loads((directory / "result.json").read_text())
    assert stored.items() <= result_fields(result).items()
    assert (result.curve.mi[-1], result.ladder.plain[-1]) == (stored["mi"], stored["mi_plain"])


def test_a_stored_search_is_taken_up(program, tmp_path):
    stored = shutil.copytree(STORED / "format1" / "search", tmp_path / "search") / "search.json"
    before = stored.read_text()
    options = (
        "dataset=linear estimator=pws task=capacity task.search=grid task.grid_size=2 task.trials=4 "
        "task.final_trials=4 task.stimulus_length=10 smc.particles=2 length=4 hydra.run.dir=search"
    )
    assert program.call(options) == 0, program.err
    assert stored.read_text() == before
    assert program.call(options, "smc.proposal=regression") == 0
    assert json.loads(stored.read_text())["identity"] != json.loads(before)["identity"]
