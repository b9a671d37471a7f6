"""The benchmarks at full size."""

import numpy as np
import pytest

from tests.systems import REFERENCE, sigmas_off

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("options", "truth", "stderr"), REFERENCE)
def test_pws_agrees_with_the_reference(program, options, truth, stderr):
    assert abs(sigmas_off(program("estimator=pws n_test=4000", options), truth, stderr)) < 3


@pytest.mark.parametrize("options", [options for options, *_ in REFERENCE[:-1]])
def test_mlpws_is_within_one_percent_or_a_tenth_of_a_nat(program, options):
    assert program(options)["mi"] == pytest.approx(program("estimator=pws", options)["mi"], rel=0.01, abs=0.1)


@pytest.mark.parametrize(("n_train", "tolerance"), [(1000, 0.4), (5000, 0.15)])
def test_rank_one_reaches_example3(program, n_train, tolerance):
    exact = program("dataset=example3 estimator=pws")["mi"]
    assert program(f"dataset=example3 n_train={n_train}")["mi"] == pytest.approx(exact, abs=tolerance)


def test_rank_zero_stays_below_example3(program):
    assert program("dataset=example3 model.rank=0")["mi"] < program("dataset=example3 estimator=pws")["mi"]


def test_the_other_estimators_fail_on_example2_as_in_the_paper(program):
    truth, doe = (program(f"beta=20 estimator={name}")["mi"] for name in ("pws", "doe"))
    assert doe > truth + 1
    assert program("estimator=infonce")["mi"] < np.log(256)
    gaussian = "estimator=gaussian n_test=100000"
    assert abs(sigmas_off(program(gaussian, "beta=0.1"), 19.785, 0.044)) < 3
    assert program(gaussian, "beta=20")["mi"] < truth - 1


def test_doe_overshoots_on_example3(program):
    assert program("dataset=example3 estimator=doe")["mi"] > 12


def test_the_guided_filter_has_a_quarter_of_the_bootstrap_gap_and_brackets_the_truth(program):
    guided, bootstrap = (
        program(f"estimator=pws smc={smc} smc.particles=128 smc.plain_trials=1000")
        for smc in ("guided", "bootstrap")
    )
    assert guided["mi_plain"] - guided["mi"] < (bootstrap["mi_plain"] - bootstrap["mi"]) / 4
    slack = 3 * np.hypot(guided["mi_stderr"], 0.08)
    assert guided["mi"] - slack < 37.738 < guided["mi_plain"] + slack


@pytest.mark.parametrize(("options", "truth", "stderr"), [REFERENCE[1], REFERENCE[-1]])
def test_extrapolation_lands_on_the_reference(program, options, truth, stderr):
    assert abs(sigmas_off(program("estimator=pws smc=extrapolate", options), truth, stderr)) < 3


@pytest.mark.parametrize("output", ["mixture", "flow"])
def test_flexible_outputs_close_the_gap_on_bimodal_noise(program, output):
    exact, gaussian = (
        program("dataset=bimodal", option)["mi"] for option in ("estimator=pws", "model.output=gaussian")
    )
    assert exact - program(f"dataset=bimodal model.output={output}")["mi"] < 0.05 * (exact - gaussian)
