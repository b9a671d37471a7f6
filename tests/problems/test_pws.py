"""The filter on the benchmarks, whose exact channels are known."""

import numpy as np
import pytest

from tests.systems import REFERENCE, SMALL, linear_truth, sigmas_off


@pytest.mark.parametrize(("options", "truth", "stderr"), REFERENCE)
def test_pws_agrees_with_the_reference(program, options, truth, stderr):
    result = program("estimator=pws n_train=1 n_test=300", options)
    assert abs(sigmas_off(result, truth, stderr)) < 3
    assert result["bound"] == "strict"


def test_pws_agrees_with_the_closed_form_in_information_and_rate(program):
    result, truth = program("estimator=pws dataset=linear n_test=4000"), linear_truth()
    assert abs(sigmas_off(result, truth[-1])) < 3
    assert result["rate_bits"] == pytest.approx(
        (truth[19] - truth[4]) / 15 / np.log(2), abs=3 * result["rate_bits_stderr"]
    )
    assert result["mi_plain"] - result["mi"] < result["mi_stderr"] / 2 + 2 * result["gap_stderr"]
    assert (result["time_unit"], result["warnings"]) == ("step", [])


@pytest.mark.parametrize(
    "model", ["model=lstm model.hidden_size=8", "model=glm model.stimulus_lags=2 model.history_lags=2"]
)
def test_mlpws_matches_pws_on_the_same_trials(program, model):
    options = "dataset=linear n_val=300 n_test=500"
    learned, exact = (
        program(options, model, "trainer.max_epochs=5"),
        program(options, "estimator=pws n_train=3"),
    )
    assert learned["mi"] == pytest.approx(exact["mi"], abs=0.1)


def test_the_papers_estimate_is_labelled_and_lies_above_the_bound(program):
    paper, pinned = (
        program(f"estimator=pws smc={smc} smc.particles=8 n_test=200") for smc in ("paper", "bootstrap")
    )
    assert (paper["bound"], paper["mi_plain"]) == ("asymptotic", paper["mi"])
    assert pinned["mi"] < 37.7 < paper["mi"]
    (loose,) = pinned["findings"]
    assert (loose["code"], "smc.particles" in loose["remedy"]) == ("loose_bound", True)


def test_the_seed_decides_the_result(program):
    first, again, other = (program(SMALL, f"seed={seed}") | {"seconds": None} for seed in (1, 1, 2))
    assert first == again
    assert first["mi"] != other["mi"]
