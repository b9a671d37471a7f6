"""Langevin equations, from the formulas to the result."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import mlpws
from tests.networks import brackets
from tests.recordings import finding

OU = {"drift": "-s", "noise": "sqrt(2)"}
FILE = """\
equations:
  s: {drift: -s / tau, noise: sqrt(2 / tau)}
  x:
    drift: gain * s - x
    noise: 1
parameters: {tau: 1, gain: 2}
"""


def simulated(x, s=OU, **keys):
    sizes = {"duration": 4, "n_train": 2, "n_val": 24, "n_test": 2}
    return mlpws.simulate("langevin", equations={"s": s, "x": x} | keys.pop("more", {}), **sizes | keys)


def reading(gain, noise=1):
    return {"drift": f"{gain} * s - x", "noise": noise}


def linear_bits(gain):
    return (math.sqrt(1 + 2 * gain**2) - 1) / 2 / math.log(2)


def test_the_bounds_meet_at_the_closed_form():
    result = mlpws.estimate(simulated(reading(2), duration=8, n_test=150), estimator="pws")
    assert brackets(result, linear_bits(2))
    assert result.mi < result.mi_upper < 1.04 * result.mi
    assert (result.bound, result.warnings) == ("strict", [])


def test_a_sharp_reading_gets_a_shorter_step_than_its_samples_need():
    """The filter follows s within 1/42 s, though s and x take 1 s to change."""
    keys = {"duration": 1, "burn_in": 4, "dt": 0.25, "n_test": 200}
    chosen, coarse = (
        mlpws.estimate(simulated(reading(30), step=step, **keys), estimator="pws", particles=256)
        for step in (None, 0.125)
    )
    assert brackets(chosen, linear_bits(30))
    assert not brackets(coarse, linear_bits(30))
    assert finding(coarse, "network_assumption").numbers["seconds"] == 0.125


def test_feedback_has_a_transfer_entropy_each_way_and_no_mutual_information():
    keys = {"s": {"drift": "-s - x", "noise": "sqrt(2)"}, "duration": 8, "n_test": 150, "step": 0.02}
    for names, nats in [({}, 1), ({"stimulus": "x", "response": "s"}, (math.sqrt(6) - 2) / 4)]:
        data = simulated(reading(2), **keys, **names)
        result = mlpws.estimate(data, estimator="pws", quantity="transfer_entropy", particles=64)
        assert brackets(result, nats / math.log(2))
    with pytest.raises(mlpws.MlpwsError, match="acts back"):
        mlpws.estimate(data, estimator="pws")


def test_the_samples_of_a_fast_variable_have_their_true_variance_and_memory():
    data = simulated(reading(1), s={"drift": "-30 * s", "noise": "sqrt(60)"}, duration=1, n_test=1000)
    s = data.s[..., 0]
    for products, truth in [(s * s, 1), (s[:, 1:] * s[:, :-1], math.exp(-3))]:
        assert abs(products.mean() - truth) < 4 * scipy.stats.sem(products.mean(axis=1))


def test_a_root_of_a_variable_that_touches_zero_is_a_valid_noise():
    data = simulated(reading(1), s={"drift": "1 - s", "noise": "sqrt(2 * s)"}, burn_in=8, n_test=300)
    assert abs(data.s.mean() - 1) < 4 * scipy.stats.sem(data.s.mean(axis=(1, 2)))
    assert np.isfinite(mlpws.estimate(data, estimator="pws", particles=8).mi_upper)


def test_a_driven_parameter_conveys_as_much_as_a_variable_with_the_same_law():
    data = mlpws.simulate(
        "langevin",
        equations={"x": reading(2)},
        input_model={"name": "ou", "tau": 1},
        dt=0.025,
        duration=8,
        n_train=2,
        n_test=150,
    )
    assert brackets(mlpws.estimate(data, estimator="pws", particles=64), linear_bits(2))


def test_a_learned_channel_finds_nearly_all_in_the_samples():
    result = mlpws.estimate(simulated(reading(2), duration=8, n_train=100, n_test=150), model="glm")
    assert 0.75 * linear_bits(2) < result.rate_bits < linear_bits(2) + 3 * result.rate_bits_stderr


def test_a_sweep_over_a_parameter_of_a_file_gives_pythons_numbers(program):
    Path("model.yaml").write_text(FILE)
    words = (
        "dataset=langevin dataset.path=model.yaml dataset.duration=2 n_train=2 n_val=4 n_test=8 estimator=pws"
    )
    assert (
        program.call(words, "smc.particles=8 -m hydra.sweep.dir=sweep +dataset.parameters.gain=0,3") == 0
    ), program.err
    table = pd.read_csv("sweep/sweep.csv")
    ours = mlpws.estimate(simulated(reading(3), duration=2, n_val=4, n_test=8), estimator="pws", particles=8)
    assert list(table["rate_bits_upper"]) == pytest.approx([0, ours.rate_bits_upper], rel=1e-4)


@pytest.mark.parametrize(
    ("x", "keys", "message"),
    [
        ({"drift": "k * s - x", "noise": 1}, {}, "drift of x uses k"),
        ({"drift": "s - x", "noise": "__import__('os')"}, {}, "noise of x"),
        ({"drift": "s - x", "nosie": 1}, {}, "nosie"),
        (reading(1), {"response": "z"}, "response z; choose response among s, x"),
        (reading(1), {"parameters": {"k": 1}}, "No equation depends on k"),
        (
            reading(1),
            {"input_model": "white"},
            "s has an equation of its own, so input_model would drive nothing",
        ),
        (reading(1), {"stimulus": "u", "input_model": "white"}, "No equation depends on u"),
        (reading("u"), {"stimulus": "u"}, "stimulus u has no equation"),
        ({"drift": "s + x^2", "noise": 1}, {}, "equation of x diverges"),
        ({"drift": "s + x", "noise": 1}, {}, "equation of x diverges"),
        ({"drift": "log(s) - x", "noise": 1}, {}, "equation of x gives -inf at s = 0"),
        (reading(1), {"step": 1e-9}, "steps a trial"),
    ],
)
def test_bad_equations_are_refused_by_name(x, keys, message):
    with pytest.raises(mlpws.MlpwsError, match=message):
        simulated(x, **keys)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (reading(1, "sqrt(1 + s^2)"), "noise of x depends on s.*infinite"),
        (reading(1, "sqrt(1 + y^2)"), "noise of x depends on y"),
        (reading(1, 0), "noise of x is zero.*infinite"),
        (reading(1, "x"), "noise of x falls to zero"),
    ],
)
def test_a_noise_that_gives_the_unseen_away_is_refused_by_the_exact_filter_and_warned_of_for_samples(
    x, message
):
    data = simulated(x, more={"y": {"drift": "s - y", "noise": 1}})
    assert any("noise of x" in each for each in data.warnings)
    with pytest.raises(mlpws.MlpwsError, match=message):
        mlpws.estimate(data, estimator="pws")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE.replace("    noise: 1", "    noise: 1\n    noise: 2"), "line 6: noise is given twice"),
        (FILE.replace("  x:", "\tx:"), "not valid YAML in line 3"),
        (FILE.replace("gain: 2", "gain: two"), "parameters.gain"),
        (FILE.replace("equations", "model"), "`equations`"),
    ],
)
def test_a_bad_file_is_refused_by_its_cause(tmp_path, text, message):
    (tmp_path / "model.yaml").write_text(text)
    with pytest.raises(mlpws.MlpwsError, match=message):
        mlpws.simulate("langevin", path=tmp_path / "model.yaml")
