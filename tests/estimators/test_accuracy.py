"""The benchmarks at full size."""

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
