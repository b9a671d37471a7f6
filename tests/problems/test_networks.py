"""Estimates for reaction networks, from the call to the stored result."""

import math
from pathlib import Path

import numpy as np
import pytest

import mlpws
from tests.networks import TELEGRAPH, brackets, saved, simulated, switch
from tests.recordings import codes, finding

SWITCH = TELEGRAPH + "=> X; 2 + 18 * S\nX => ; X\nX = 11\n"
SWITCH_BITS = 1.889 / math.log(2)  # a second, to 0.5%, from an exact filter on a truncated state space
FEEDBACK = switch("S", 1, "0.3 + 4*X") + switch("X", "0.2 + 6*S", 3)
SIZES = {"duration": 8, "n_val": 20, "n_test": 200}


def test_the_particles_are_raised_until_the_bounds_meet_at_the_known_rate(tmp_path):
    result = mlpws.estimate(simulated(SWITCH, **SIZES), estimator="pws")
    assert brackets(result, SWITCH_BITS)
    assert result.mi < result.mi_upper < 1.04 * result.mi
    assert (result.bound, result.trust, result.warnings) == ("strict", "yes", [])
    result.save(tmp_path)
    loaded = mlpws.load_result(tmp_path)
    assert (loaded.rate_bits_upper, loaded.curve.mi_upper[-1]) == (
        result.rate_bits_upper,
        pytest.approx(result.mi_upper),
    )
    for text in (str(loaded), loaded.methods(), (tmp_path / "report.html").read_text()):
        assert "upper" in text.lower()


def test_four_particles_still_bracket_the_rate_and_say_that_they_are_few():
    result = mlpws.estimate(simulated(SWITCH, **SIZES), estimator="pws", particles=4)
    assert result.rate_bits < SWITCH_BITS < result.rate_bits_upper
    assert result.bits_per_spike is result.bits_per_spike_stderr is None
    assert "loose_bound" in codes(result)


def test_a_filter_that_loses_every_particle_says_so_and_keeps_the_trial():
    result = mlpws.estimate(
        simulated(TELEGRAPH + switch("X", "6*S", 3), n_test=30), estimator="pws", particles=2
    )
    lost = finding(result, "lost_particles")
    assert (lost.numbers["trials"] > 0, result.n_trials, np.isfinite(result.mi_upper)) == (True, 30, True)


def test_a_response_that_ignores_the_stimulus_conveys_exactly_nothing():
    result = mlpws.estimate(simulated(TELEGRAPH + switch("X", 1, 1), n_test=10), estimator="pws")
    assert (result.mi, result.mi_upper, result.particles) == (0, 0, None)


def test_two_networks_are_compared_over_the_same_duration():
    weak = simulated(SWITCH.replace("18", "2"), duration=4, n_test=60)
    found = mlpws.compare(simulated(SWITCH, duration=3, n_test=60), weak, estimator="pws", particles=32)
    assert found.a.length == found.b.length == 6
    assert found.a.mi > found.b.mi_upper


def test_feedback_has_one_directed_rate():
    transfer, directed = (
        mlpws.estimate(simulated(FEEDBACK, n_test=100), estimator="pws", quantity=quantity, particles=32)
        for quantity in ("transfer_entropy", "directed_information")
    )
    assert transfer.mi > 3 * transfer.mi_stderr
    assert (transfer.mi, transfer.rate_bits_upper) == pytest.approx((directed.mi, directed.rate_bits_upper))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FEEDBACK, {}, 'X .*quantity="transfer_entropy"'),
        (TELEGRAPH + "turn: S => X; S\nX => ; X\nX = 0", {}, r"\bturn\b"),
        (SWITCH, {"smc": "paper"}, 'smc="paper"'),
        (SWITCH, {"smc": {"proposal": "twisted"}}, "proposal"),
        (SWITCH, {"input_model": "fitted"}, 'input_model="fitted"'),
    ],
    ids=["feedback", "conversion", "smc", "proposal", "law"],
)
def test_what_the_exact_filter_cannot_do_is_refused(text, options, message):
    with pytest.raises(mlpws.MlpwsError, match=message):
        mlpws.estimate(simulated(text), estimator="pws", **options)


def test_a_change_in_the_file_is_noticed_even_if_no_sample_shows_it(program):
    path = saved(SWITCH)
    words = f"dataset=network dataset.path={path} dataset.duration=1 n_train=2 n_val=2 n_test=4 estimator=pws"
    words += " smc.particles=4 -m hydra.sweep.dir=sweep"
    # A job that runs again moves its earlier files aside.
    for text, runs in [(SWITCH, 1), (SWITCH, 1), (SWITCH.replace("18", "18.000001"), 2)]:
        path.write_text(text)
        assert program.call(words) == 0, program.err
        assert len(list(Path("sweep").rglob("result.json"))) == runs


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("dataset.parameters.S=2", "+dataset.parameters.S="),
        ("dataset.parameters={S:2}", "+dataset.parameters.NAME="),
    ],
)
def test_a_parameter_that_was_set_without_a_plus_is_told_how(program, typed, advice):
    assert program.call("dataset=network", typed) != 0
    assert advice in program.err


@pytest.mark.slow
def test_a_named_mlp_finds_more_than_a_glm_although_its_first_rounds_gain_nothing(program):
    words = (
        "dataset=network n_train=400 n_test=500 dataset.duration=10 dataset.dt=0.05 model.output=discretised"
    )
    words += " +dataset.parameters={make_S:2,make_X:5,decay_X:1,S:2,X:10}"
    words += " model.stimulus_lags=8 model.history_lags=8 model.traces=4"
    found = {}
    for model in ("glm", "mlp"):
        program(f"{words} model={model}")
        found[model] = mlpws.load_result(program.directory)
    assert found["mlp"].rate_bits > found["glm"].rate_bits + 2 * found["glm"].rate_bits_stderr
