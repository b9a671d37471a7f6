"""Each scheme of marginalising, on a system whose information is known."""

import numpy as np
import pandas as pd
import pytest

import mlpws
from tests.systems import SMALL, linear_truth, sigmas_off, stored_warnings

LINEAR = "dataset=linear estimator=pws length=6 n_train=128 n_val=64 n_test=600"
PROPOSAL = "smc.max_epochs=4 smc.hidden_size=8 smc.particles=64"


@pytest.fixture(scope="module")
def usual_mi():
    """The information in the trials of LINEAR, by the usual filter."""
    data = mlpws.simulate("linear", length=6, n_train=128, n_val=64, n_test=600)
    return mlpws.estimate(data, estimator="pws", particles=256).mi


@pytest.mark.parametrize(
    "scheme",
    [
        "smc=brute_force",
        "smc=bootstrap smc.segment_length=3 smc.ess_threshold=0.8",
        "smc=paper smc.particles=512",
        "smc=extrapolate smc.particles=256",
        f"smc=importance {PROPOSAL}",
        f"smc=importance smc.conditional=flow {PROPOSAL}",
        f"smc=guided {PROPOSAL}",
    ],
)
def test_every_scheme_agrees_with_the_closed_form(program, usual_mi, scheme):
    result = program(LINEAR, scheme)
    assert abs(sigmas_off(result, linear_truth(6)[-1])) < 3
    # On the same trials, the far smaller error of the filter alone shows.
    assert result["mi"] == pytest.approx(usual_mi, abs=0.05)
    assert result["warnings"] == []


def test_brute_force_never_resamples(program):
    program(LINEAR, "smc=brute_force smc.particles=16")
    assert not mlpws.load_result(program.directory).curve.resampled.any()


@pytest.mark.slow
def test_training_the_proposal_shrinks_the_gap(program):
    options = LINEAR, "alpha=3 smc.particles=16 smc.plain_trials=600"
    prior, learned = (
        program(*options, "smc=brute_force"),
        program(*options, "smc=importance smc.max_epochs=10"),
    )
    assert learned["mi_plain"] - learned["mi"] < (prior["mi_plain"] - prior["mi"]) / 10


@pytest.mark.parametrize(
    "options", ["dataset=example3 model.hidden_size=4", "model=cnn model.hidden_size=4 input.hold=1"]
)
def test_a_proposal_trains_through_a_learned_channel(program, options):
    assert program(SMALL, options, "smc=guided smc.particles=8")["bound"] == "strict"
    assert list(pd.read_csv(program.directory / "training.csv").query("model == 'proposal'")["epoch"]) == [
        1,
        2,
    ]


def test_a_proposal_is_refused_for_a_discrete_input(program):
    assert "Gaussian" in program.error("dataset=linear input=levels smc=guided")


def test_extrapolation_keeps_its_points_and_warns_outside_the_linear_regime(program):
    stored = program("estimator=pws smc=extrapolate smc.particles=[4,8,16,32] n_test=300")
    points = pd.read_csv(program.directory / "extrapolation.csv").query("step == 30")
    assert "poor_extrapolation" in stored_warnings(stored)
    assert (np.diff(points["plain"]) < 0).all()
    assert (np.diff(points["pinned"]) > 0).all()
    assert (stored["mi_plain"], stored["bound"]) == (pytest.approx(points["plain"].iloc[-1]), "asymptotic")
    assert (program.directory / "extrapolation.png").exists()
