"""A user's own simulator."""

import numpy as np
import pytest

import mlpws
from tests import own_parts
from tests.systems import linear_truth

OWN = "dataset=custom dataset.simulator._target_=tests.own_parts.respond"


def test_the_stimulus_follows_the_input_and_the_bound_is_strict(program):
    sizes = {"n_train": 300, "n_val": 100, "n_test": 400, "length": 8}
    words = " ".join(f"{key}={value}" for key, value in sizes.items())
    stored = program(OWN, words, "+dataset.simulator.gain=2 dataset.dt=0.1 input=ou input.tau=0.5 model=glm")
    data = mlpws.simulate(own_parts.respond, gain=2, dt=0.1, input_model={"name": "ou", "tau": 0.5}, **sizes)
    result = mlpws.estimate(data, model="glm")
    assert (result.mi, result.bound, result.simulated, result.time_unit) == (
        stored["mi"],
        "strict",
        True,
        "s",
    )
    assert result.mi == pytest.approx(linear_truth(8, alpha=2)[-1], abs=3 * result.mi_stderr)


def test_a_simulator_that_works_in_place_cannot_change_the_stimulus():
    def in_place(s, rng):
        s += rng.normal(size=s.shape)
        return s

    one, other = (mlpws.simulate(each, n_train=5) for each in (in_place, own_parts.respond))
    np.testing.assert_array_equal([one.s, one.x], [other.s, other.x])


@pytest.mark.parametrize(
    ("respond", "cause"),
    [
        (own_parts.flat, r"own_parts.flat returned shape \[3, 50\] for a stimulus of shape \[3, 50, 1\]"),
        (own_parts.exploding, "exploding returned NaN or infinity, first at step 2"),
        (lambda s: s, r"cannot be called as .*\(s, rng\)"),
        (lambda s, rng: np.random.default_rng(0).normal(s), "the same noise in every call"),
        (lambda s, rng: None, "returned None"),
        (lambda s, rng: s * 1j, "as real numbers"),
        (lambda s, rng: s[9], r"failed at line \d+ of test_own_simulators.py with IndexError"),
        (lambda s, rng: s.repeat(len(s), axis=2)[..., :4], r"here \[1000, 50, 3\]"),
    ],
)
def test_a_faulty_simulator_is_named(respond, cause):
    with pytest.raises(mlpws.MlpwsError, match=cause):
        mlpws.simulate(respond)


def test_it_has_no_exact_channel_and_no_fitted_law(program):
    assert "needs the exact channel" in program.error(OWN, "estimator=pws")
    assert "input=fitted cannot apply" in program.error(OWN, "input=fitted")
