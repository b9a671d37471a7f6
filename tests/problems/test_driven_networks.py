"""Reaction networks whose stimulus follows an outside law."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import mlpws
from mlpws.problems.mechanisms.sandwich import Sandwich
from mlpws.problems.mechanisms.terms import terms_for
from mlpws.settings.smc import Scheme
from tests.master_equation import MasterEquation
from tests.networks import TELEGRAPH, check_sandwich, saved, simulated, switch

BIRTHS = "L = 1; X = 5\n=> X; L\nX => ; X\n"
RELAY = "L = 1\n" + switch("Y", "L", 2) + switch("X", "0.1 + 6*Y", 3)
LEVELS = 0.2, 6.0
LAW = {"name": "telegraph", "levels": LEVELS, "dwell": [1, 1]}


def driven(text, law=LAW, **keys):
    return simulated(text, **{"stimulus": "L", "input_model": law} | keys)


def exact_scores(paths, dt):
    """Each trial's ln P(x|s) - ln P(x) in the relay, by the master equation at either level of the input."""
    equations = [
        MasterEquation(simulated(RELAY, stimulus="Y", parameters={"L": level})._dataset.test_paths.network)
        for level in LEVELS
    ]
    places, network = equations[0].places, equations[0].network
    is_seen = network.changing(["X"])
    quiet = scipy.linalg.block_diag(*(each.rates[~is_seen].sum(axis=0) - each.leaving for each in equations))
    jump = np.kron(np.eye(2), equations[0].rates[is_seen].sum(axis=0))
    switching = scipy.linalg.expm(dt * np.array([[-1.0, 1], [1, -1]]))
    events, scores = paths.course(range(len(paths))), []
    for trial, (times, reactions) in enumerate(
        zip(*(np.split(each, events.firsts[1:-1]) for each in events[:2]), strict=True)
    ):
        levels = np.searchsorted(
            LEVELS, np.r_[paths.drive.before[trial, -1], paths.drive.during[trial, :, 0]]
        )
        start = np.kron(np.eye(2)[levels[0]], np.eye(len(places))[places[tuple(paths.starts[trial, :2])]])
        jumps, totals = times[paths.network.changing(["X"])[reactions]], []
        for is_given in (True, False):
            belief = start
            for step, level in enumerate(levels[1:]):
                move = np.eye(2)[[level, level]] if is_given else switching
                belief, now = belief @ np.kron(move, np.eye(len(places))), step * dt
                for time in jumps[(jumps > now) & (jumps <= now + dt)]:
                    belief, now = belief @ scipy.linalg.expm(quiet * (time - now)) @ jump, time
                belief = belief @ scipy.linalg.expm(quiet * ((step + 1) * dt - now))
            totals.append(np.log(belief.sum()))
        scores.append(totals[0] - totals[1])
    return np.array(scores)


@pytest.mark.parametrize(
    ("steps", "splits"), [(np.arange(1, 17), 3), (np.array([5, 16]), 3)], ids=["often", "seldom"]
)
def test_the_bounds_close_in_on_the_master_equation_wherever_the_filter_stops(steps, splits):
    data = driven(RELAY, duration=8, n_val=20, n_test=100)._dataset
    few = Sandwich(terms_for(data), steps, 0.5, splits, 2, Scheme())
    check_sandwich(few, data.test_paths, exact_scores(data.test_paths, 0.5))


@pytest.mark.parametrize(
    "law",
    [
        LAW,
        {"name": "ou", "tau": 1, "mean": 1, "marginal": "log_normal"},
        {"name": "levels", "levels": [1, 4, 9], "hold": 2},
        {"name": "pulses", "levels": [1, 9], "shortest": [1, 1], "longest": [2, 3]},
        {"name": "shuffled", "levels": [1, 4, 9], "aligned": True},
        {"name": "doses", "doses": [1, 6], "start": 1, "baseline": 2},
    ],
    ids=lambda law: law["name"],
)
def test_any_law_drives_the_births_and_is_heard(law):
    data = driven(BIRTHS, law, duration=4, n_test=200)
    s, x = data.s[..., 0], data.x[..., 0]
    survival = np.exp(-0.5)
    surprises = x[:, 1:] - survival * x[:, :-1] - (1 - survival) * s[:, 1:]
    for each in (surprises, surprises * s[:, 1:]):
        assert abs(each.mean()) < 4 * scipy.stats.sem(each.mean(axis=1))
    result = mlpws.estimate(data, estimator="pws", particles=128)
    assert 5 * result.mi_stderr < result.mi < result.mi_upper + 0.05 < 1.25 * result.mi


def test_two_doses_convey_their_one_bit_since_the_burn_in_does_not_show_them():
    data = driven(BIRTHS, {"name": "doses", "doses": [1, 30], "baseline": 1}, duration=4, n_test=50)
    result = mlpws.estimate(data, estimator="pws", particles=256)
    assert (result.mi, result.mi_upper) == pytest.approx((np.log(2), np.log(2)), abs=0.03)


def test_a_law_that_is_given_to_the_estimate_drives_the_network_anew():
    other = LAW | {"levels": [1, 2]}
    again = mlpws.estimate(driven(BIRTHS, n_test=8), estimator="pws", particles=8, input_model=other)
    assert again.mi == mlpws.estimate(driven(BIRTHS, other, n_test=8), estimator="pws", particles=8).mi


def test_an_observable_that_adds_two_forms_tells_as_much_as_their_births():
    text = "L = 1; A = 2; B = 2\n=> A; L\nA => B; 3*A\nB => ; B\nspecies T; T := A + B\n"
    total, births = (
        mlpws.estimate(driven(each, response=name, duration=4, n_test=300), estimator="pws", particles=128)
        for each, name in [(text, "T"), (BIRTHS, "X")]
    )
    assert abs(total.mi + total.mi_upper - births.mi - births.mi_upper) / 2 < 3 * np.hypot(
        total.mi_stderr, births.mi_stderr
    )


def test_a_learned_channel_gets_the_driving_law_and_so_a_strict_bound():
    data = driven(BIRTHS, duration=8, n_train=100, n_val=30, n_test=100)
    learned, exact = mlpws.estimate(data, model="glm"), mlpws.estimate(data, estimator="pws", particles=64)
    assert learned.bound == "strict"
    assert 3 * learned.rate_bits_stderr < learned.rate_bits < exact.rate_bits_upper


def test_a_link_that_a_parameter_has_cut_gives_zero_and_a_warning():
    data = driven(BIRTHS.replace("; L\n", "; 1 + g * L\n") + "g = 1", parameters={"g": 0})
    result = mlpws.estimate(data, estimator="pws")
    assert (result.mi, result.mi_upper) == (0, 0)
    assert any("that L drives" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (TELEGRAPH + switch("X", "S", 1), {"stimulus": "S"}, "input_model would drive nothing"),
        (BIRTHS + "K = 2", {"stimulus": "K"}, "K, so it would drive nothing"),
        (BIRTHS, {"law": None}, "L, so it needs a law"),
        (BIRTHS, {"law": {"name": "white"}}, "input went below zero.* at L = -"),
        (BIRTHS, {"law": LAW | {"features": 2}}, "features"),
        (BIRTHS, {"law": {"name": "controller", "gains": [1]}}, "feedback"),
    ],
)
def test_an_input_that_cannot_drive_is_refused_by_name(text, keys, message):
    with pytest.raises(mlpws.MlpwsError, match=message):
        driven(text, **keys)


def test_the_command_line_drives_as_python_does(program):
    words = (
        f"dataset=network dataset.path={saved(BIRTHS)} dataset.stimulus=L dataset.duration=2 dataset.dt=0.5"
    )
    law = "input=telegraph input.levels=[0.2,6] input.dwell=[1,1]"
    stored = program(words, law, "n_train=2 n_val=2 n_test=8 estimator=pws smc.particles=8")
    assert (
        stored["mi_upper"] == mlpws.estimate(driven(BIRTHS, n_test=8), estimator="pws", particles=8).mi_upper
    )
