"""Files that earlier releases wrote. They are never regenerated: each must go on opening, with these values."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mlpws
from tests.own_parts import Gru

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.safetensors")), ids=lambda path: path.stem)
def test_a_stored_model_gives_the_likelihood_that_it_gave(path):
    case = json.loads(path.with_suffix(".json").read_text())
    log_likelihood = mlpws.load_channel(path, network=Gru).log_likelihood(case["s"], case["x"])
    np.testing.assert_allclose(log_likelihood, case["log_likelihood"], atol=1e-4)


@pytest.mark.parametrize("directory", sorted(STORED.glob("*/run")), ids=lambda path: path.parent.name)
def test_a_stored_result_opens_whole(directory):
    result, stored = mlpws.load_result(directory), json.loads((directory / "result.json").read_text())
    assert stored.items() <= result.stored_fields().items()
    assert (result.curve.mi[-1], result.ladder.plain[-1]) == (stored["mi"], stored["mi_plain"])
    assert [str(finding) for finding in result.findings] == stored["warnings"]


def test_stored_doses_and_upper_bounds_open_whole():
    doses, network = results = [mlpws.load_result(STORED / "format4" / name) for name in ("doses", "network")]
    for result, name in zip(results, ("doses", "network"), strict=True):
        stored = json.loads((STORED / "format4" / name / "result.json").read_text())
        assert stored.items() <= json.loads(json.dumps(result.stored_fields())).items()
    assert (doses.is_capacity, list(doses.doses)) == (True, ["0", "1", "10"])
    assert network.mi < network.mi_upper == network.curve.mi_upper[-1]


@pytest.mark.parametrize(
    ("code", "changed"),
    [("curved", "has_lasting_rate"), ("no_time_unit", "is_unit_assumed"), ("frozen_stimulus", "is_frozen")],
)
def test_a_fact_that_was_stored_only_as_a_finding_becomes_a_field(code, changed, tmp_path):
    shutil.copytree(STORED / "format4" / "network", tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "result.json").read_text())

    def loaded(*findings):
        (tmp_path / "result.json").write_text(
            json.dumps(stored | {"findings": [vars(each) for each in findings]})
        )
        return getattr(mlpws.load_result(tmp_path), changed)

    assert loaded(mlpws.Finding(code, "It was noticed")) != loaded()


def test_stored_local_values_open():
    result = mlpws.load_result(STORED / "format2" / "transfer")
    local = result.local_values()
    assert (result.quantity, len(local)) == ("transfer_entropy", result.n_trials * result.length)
    assert local["bits"][local["settled"]].mean() / 0.5 == pytest.approx(result.rate_bits)


def test_a_stored_search_is_kept_but_not_passed_off_as_fresh(program, tmp_path):
    stored = STORED / "format1" / "search" / "search.json"
    (tmp_path / "search").mkdir()
    (tmp_path / "search/search.json").write_text(stale := stored.read_text().replace("0.1213", "7.1213"))
    options = (
        "dataset=linear estimator=pws task=capacity task.search=grid task.grid_size=2 task.trials=4 "
        "task.final_trials=4 task.stimulus_length=10 smc.particles=2 length=4 hydra.run.dir=search"
    )
    assert program.call(options) == 0, program.err
    assert (tmp_path / "search/earlier-1/search.json").read_text() == stale
    assert mlpws.load_result(tmp_path / "search").to_frame()["rate_bits"].max() < 1
