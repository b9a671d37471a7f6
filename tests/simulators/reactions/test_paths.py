"""Simulated networks, and the law of their sampled input, against the master equation."""

import numpy as np
import pytest
import scipy.stats

import mlpws
from mlpws.core.trials import Trials
from mlpws.models.laws.protocol import path_log_prob
from mlpws.problems.mechanisms.plan import mechanism_dataset
from mlpws.settings.datasets import Reactions
from mlpws.settings.inputs import FittedInput, NetworkInput
from tests.master_equation import MasterEquation
from tests.networks import TELEGRAPH, saved, simulated, switch

DIMERS = "2 S => X; 0.1 * S * (S - 1) / 2\nX => 2 S; 3 * X^2 / (4 + X^2)\nS = 12; X = 0"
READOUT = switch("X", "3*S", 1)


def dataset(text, **keys):
    """The trials of a small network, with the paths behind them."""
    sizes = {"duration": 2, "dt": 0.5, "n_train": 2, "n_val": 2, "n_test": 2}
    return mechanism_dataset(Reactions(path=saved(text), **sizes | keys), NetworkInput(), seed=0)


@pytest.mark.parametrize("burn_in", [0, 0.5])
def test_the_first_two_moments_follow_the_master_equation(burn_in):
    data = dataset(DIMERS, burn_in=burn_in, n_test=3000)
    trials = Trials.joined(data.folds[0].parts)
    exact, samples = MasterEquation(data.test_paths.network), np.concatenate([trials.s, trials.x], axis=2)
    chances = np.array([exact.after(burn_in + time)[0] for time in (0.5, 1, 1.5, 2)])
    for power in (1, 2):
        errors = (samples**power).mean(axis=0) - chances @ exact.states**power
        assert (np.abs(errors) < 4 * scipy.stats.sem(samples**power)).all()


def test_the_samples_are_those_of_the_events_whatever_dt_is():
    coarse, fine = (dataset(DIMERS, dt=dt, n_test=40) for dt in (0.5, 0.1))
    np.testing.assert_array_equal(coarse.test.x, fine.test.x[:, 4::5])
    times, reactions, _ = coarse.test_paths.course(range(37, 38))
    counts = [
        coarse.test_paths.network.changes[reactions[times <= time]].sum(axis=0) for time in (0.5, 1, 1.5, 2)
    ]
    np.testing.assert_array_equal(
        coarse.test_paths.starts[37] + counts, np.hstack([coarse.test.s[37], coarse.test.x[37]])
    )


def test_the_law_of_a_sampled_birth_and_death_is_a_binomial_plus_a_poisson():
    data = mechanism_dataset(
        Reactions(duration=1, dt=0.25, burn_in=0, n_train=2, n_val=2, n_test=5), NetworkInput(), seed=0
    )
    s, survival = data.test.s[..., 0], np.exp(-0.25)
    before, kept = np.hstack([np.full((5, 1), 50), s[:, :-1]]), np.arange(100)[:, None, None]
    chances = scipy.stats.binom.pmf(kept, before, survival) * scipy.stats.poisson.pmf(
        s - kept, 50 * (1 - survival)
    )
    assert data.drawn_from_input
    np.testing.assert_allclose(path_log_prob(data.input, data.test.s), np.log(chances.sum(axis=0)), atol=1e-8)


def test_two_inputs_that_turn_into_each_other_have_one_joint_law():
    text = DIMERS.replace("X", "R") + "\n" + READOUT
    data = dataset(text, stimulus=["S", "R"], burn_in=0.3, n_test=5)
    alone = MasterEquation(dataset(DIMERS).test_paths.network)
    states = np.array([[alone.places[tuple(each)] for each in trial] for trial in data.test.s])
    chances = np.hstack([alone.after(0.8)[0, states[:, :1]], alone.after(0.5)[states[:, :-1], states[:, 1:]]])
    np.testing.assert_allclose(path_log_prob(data.input, data.test.s), np.log(chances), atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        switch("U", 1, 1) + switch("S", "U", 1) + READOUT,
        switch("S", 1, "1 + X") + READOUT,
        "=> S; 5000\nS => ; S\nS = 5000\n" + READOUT,
    ],
    ids=["hidden driver", "feedback", "many states"],
)
def test_no_law_is_claimed_for_samples_that_are_no_small_markov_chain(text):
    data = dataset(text)
    assert (data.input, data.drawn_from_input) == (FittedInput(), False)


def test_a_parameter_of_zero_cuts_a_link():
    text = switch("S", 1, "1 + g * X") + READOUT + "g = 2"
    assert [dataset(text, parameters={"g": g}).drawn_from_input for g in (0, 1)] == [True, False]


def test_a_burn_in_that_is_too_short_is_noticed():
    text = TELEGRAPH + "=> X; 5 + S\nX => ; 0.2 * X\nX = 0"
    (warning,) = simulated(text, n_test=200).warnings
    assert "not stationary after a burn-in of 2 s: X goes from" in warning
    assert (
        simulated(text, n_test=200, burn_in=50).warnings
        == simulated(text, n_test=200, burn_in=0).warnings
        == []
    )


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (READOUT, {"response": "Z"}, "has no species Z; choose response among S, X"),
        (READOUT + "species $B = 1", {"stimulus": "B"}, "has no reaction that changes B"),
        (READOUT, {"response": ["X", "S"]}, "S is named twice"),
        (READOUT, {"preset": "gene"}, "a path or a preset, not both"),
        (READOUT, {"dt": 3}, "shorter than one step"),
        (READOUT, {"dt": 1e-9}, "more than 100,000,000 samples"),
        ("make: => X; 3 - 2*X\nX = 0", {"duration": 50}, "make has a negative propensity, -1 at X = 2"),
        ("make: => X; 1 / X\nX = 0", {}, "propensity of the reaction make is inf at X = 0"),
        ("grow: X => 2 X; X^2\nX = 9", {}, "explodes.* most often grow, and reached X ="),
    ],
)
def test_a_bad_network_is_refused_by_name(text, keys, message):
    with pytest.raises(mlpws.MlpwsError, match=message):
        simulated(TELEGRAPH + text, **keys)
