"""The filter of a reaction network, against the master equation on the same trials."""

import numpy as np
import pytest

from mlpws.problems.mechanisms.sandwich import Sandwich
from mlpws.problems.mechanisms.terms import terms_for
from mlpws.settings.smc import Scheme
from mlpws.smc.hidden import HiddenFilter
from mlpws.smc.jumps import JumpObservation
from mlpws.smc.resampling import RESAMPLERS
from mlpws.smc.streams import Streams
from tests.master_equation import MasterEquation
from tests.networks import TELEGRAPH, check_sandwich, sigmas, simulated, switch

RELAY = switch("Y", "0.2 + 4*S", 2) + switch("X", "6*Y", 3)
# The ligand S is held in its receptor Y, which either makes X or turns into it.
RECEPTOR = "=> S; 2 - S - Y\nS => ; S\nS => Y; 3*S*(1 - Y)\nY => S; Y\nS = 0; Y = 0\n"
BINDING = RECEPTOR + switch("X", "0.2 + 5*Y", 3)
TURNING = RECEPTOR + "Y => X; 4*Y*(1 - X)\n" + switch("X", 0.5, 3)
MUTUAL, TRANSFER = "mutual_information", "transfer_entropy"
CASES = {
    "relay": (TELEGRAPH + RELAY, MUTUAL, {}),
    "hidden driver of the input": (
        switch("U", 1, 1) + switch("S", "0.2 + 4*U", 2) + switch("X", "6*S", 3),
        MUTUAL,
        {},
    ),
    "common driver": (
        switch("U", 1, 1) + switch("S", "0.2 + 4*U", 2) + switch("X", "5*U + S", 3),
        MUTUAL,
        {},
    ),
    "binding": (BINDING, MUTUAL, {}),
    "two inputs, two outputs": (
        TELEGRAPH + switch("R", 1, 2) + switch("Y", "4*S*R", 2) + switch("X", "3*Y + 2*R", 3),
        MUTUAL,
        {"stimulus": ["S", "R"], "response": ["X", "Y"]},
    ),
    "feedback": (switch("S", 1, "0.3 + 4*X") + RELAY, TRANSFER, {}),
    "feedback from the relay": (switch("S", 1, "0.3 + 4*Y + X") + RELAY, TRANSFER, {}),
    "turning": (TURNING, "directed_information", {}),
    "conversion": (TELEGRAPH + "S => X; 4*S*(1 - X)\n" + switch("X", 0.3, 3), TRANSFER, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_bounds_lie_on_their_sides_of_the_exact_filter_and_close_in_on_it(name):
    text, quantity, keys = CASES[name]
    data = simulated(text, quantity=quantity, duration=4, burn_in=2, n_val=20, n_test=60, **keys)._dataset
    paths, s, x, exact = (
        data.test_paths,
        data.stimulus_names,
        data.response_names,
        MasterEquation(data.test_paths.network),
    )
    if quantity == MUTUAL:
        truth = exact.log_forecasts(paths, [*s, *x]) - exact.log_forecasts(paths, s)
    else:
        truth = exact.log_forecasts(paths, x, given=s)
    truth -= exact.log_forecasts(paths, x)
    check_sandwich(Sandwich(terms_for(data), np.arange(1, 9), 0.5, 2, 2, Scheme()), paths, truth)


@pytest.mark.parametrize("resampling", RESAMPLERS)
def test_the_plain_estimate_has_the_right_mean_and_the_pinned_one_the_right_inverse(resampling):
    """X can always jump here, or else the pinned filter would miss the runs in which the plain one gives zero."""
    data = simulated(TURNING, duration=1, dt=0.25, n_test=4000)._dataset
    paths, trials = data.test_paths, range(4000)
    without_floor = JumpObservation.of(
        data.test_paths.network, np.zeros(len(data.test_paths.network.reactions)), ["X"]
    )
    scheme, block = Scheme(resampling=resampling, ess_threshold=0.9), paths.block(trials)
    plain, pinned = (
        HiddenFilter(without_floor, 3, scheme)
        .run(block, np.arange(1, 5) / 4, Streams((1, pin), trials), pin)
        .log_probability.sum(axis=1)
        for pin in (False, True)
    )
    exact = MasterEquation(data.test_paths.network).log_forecasts(paths.first(500), ["X"])
    assert abs(sigmas(np.exp(plain[:500] - exact) - 1)) < 4
    assert abs(sigmas(np.exp(exact - pinned[:500]) - 1)) < 4
    # A sharper test, which needs no truth: their difference d is e^d times likelier than -d.
    assert sigmas(gaps := pinned - plain) > 8
    assert abs(sigmas(gaps - gaps * np.tanh(gaps / 2))) < 4


def test_a_trial_does_not_depend_on_its_block():
    data = simulated(TELEGRAPH + RELAY, n_test=6)._dataset
    sandwich = Sandwich(terms_for(data), np.arange(1, 5), 0.5, 2, 8, Scheme())
    whole, part = (sandwich.bounds(sandwich.run(data.test_paths.first(count), (0,))) for count in (6, 2))
    np.testing.assert_array_equal(np.array(whole)[:, :2], part)
