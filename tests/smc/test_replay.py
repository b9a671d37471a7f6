"""The replay's parts against sums over all paths."""

import itertools

import numpy as np
import pytest
import scipy.stats

from mlpws.core.trials import Trials
from mlpws.models.laws.replay import Expectation, Replay
from mlpws.models.solvers.laws.ages import ages_since_jumps, chain_of_ages
from mlpws.models.solvers.laws.hidden_chain import HiddenChain
from mlpws.smc.replay import ReplayFilter

MOVES = np.array([[0.7, 0.29, 0.01], [0.1, 0.3, 0.6], [0.5, 0.001, 0.499]])
SHARES = np.linalg.matrix_power(MOVES, 200)[0]
MEANS, VARIANCES = np.array([[-1.0], [0.2], [1.5]]), np.array([[0.3], [0.1], [0.5]])
CHAIN = HiddenChain(*(each.astype(np.float32) for each in (SHARES, MOVES, MEANS, VARIANCES)))
PLACES, FIRSTS = np.array([[-1.3], [-0.8], [0.2], [1.0], [2.0]]), np.array([0, 2, 3, 5])
STATE_OF = np.array([0, 0, 1, 2, 2])


class Echoing:
    """x_t = s_t + s_(t-1) / 2 + standard normal noise, so that a particle's own past matters."""

    def log_likelihood(self, s, x):
        return scipy.stats.norm.logpdf(x - s - np.pad(s, ((0, 0), (1, 0), (0, 0)))[:, :-1] / 2)[..., 0]

    def start(self, trials):
        state = Echoing()
        state.last = np.zeros((trials, 1))
        return state

    def step(self, s, x):
        mean, self.last = s[..., 0] + self.last / 2, s[..., 0]
        return -0.5 * ((x - mean) ** 2 + np.log(2 * np.pi))

    def select(self, ancestors):
        self.last = np.take_along_axis(self.last, ancestors, axis=1)


def test_the_chain_gives_the_densities_and_the_states_of_a_sum_over_all_paths():
    readings = np.array([0.1, -1.2, 1.9, 0.4], np.float32)
    paths = np.array(list(itertools.product(range(3), repeat=4)))
    densities = scipy.stats.norm.pdf(readings, MEANS[paths, 0], VARIANCES[paths, 0] ** 0.5).prod(axis=1)
    joint = SHARES[paths[:, 0]] * MOVES[paths[:, :-1], paths[:, 1:]].prod(axis=1) * densities
    states, pairs = CHAIN.smoothed(readings[:, None, None])
    wanted_pairs = np.zeros((3, 3))
    np.add.at(wanted_pairs, (paths[:, :-1], paths[:, 1:]), joint[:, None] / joint.sum())
    assert CHAIN.forward(readings[:, None, None]).log_densities.sum() == pytest.approx(
        np.log(joint.sum()), 1e-5
    )
    np.testing.assert_allclose(
        states[:, 0], np.tensordot(joint, np.eye(3)[paths], 1) / joint.sum(), atol=1e-5
    )
    np.testing.assert_allclose(pairs, wanted_pairs, atol=1e-5)


@pytest.mark.parametrize(
    ("memory", "power", "begins"),
    [(0.0, 1.0, [1, 1, 1, 1]), (0.6, 0.5, [1, 1, 1, 1]), (0.6, 1.0, [1, 0, 1, 1, 0])],
    ids=["values", "tempered innovations", "held frames"],
)
def test_the_filter_has_the_mean_of_a_sum_over_all_places(memory, power, begins):
    x, frame = np.array([0.3, 2.0, -1.0, 1.1, 0.0])[: len(begins), None], np.cumsum(begins) - 1
    places = np.array(list(itertools.product(range(5), repeat=sum(begins))))
    states, values = STATE_OF[places], PLACES[places]
    for t in range(1, sum(begins)):
        values[:, t] += memory * values[:, t - 1]
    chances = SHARES[states[:, 0]] * MOVES[states[:, :-1], states[:, 1:]].prod(axis=1)
    chances /= np.diff(FIRSTS)[states].prod(axis=1)
    wanted = chances @ np.exp(power * Echoing().log_likelihood(values[:, frame], x[None]).sum(axis=1))

    expectation = Expectation(
        np.zeros(1), np.full((int(memory > 0), 1), memory), np.zeros((0, 1)), np.zeros(1)
    )
    replay, count = Replay(None, expectation, np.eye(1), CHAIN, PLACES, FIRSTS), 20_000
    copies, frames = (
        np.tile(x, (count, 1, 1)),
        None if all(begins) else np.tile(np.array(begins, bool), (count, 1)),
    )
    trials = Trials(0 * copies, copies, np.arange(count), frames=frames)
    found = np.exp(ReplayFilter(replay, Echoing(), 6, power, (0, 0)).run(trials).log_marginal.sum(axis=1))
    assert found.mean() == pytest.approx(wanted, abs=4 * scipy.stats.sem(found))
    assert scipy.stats.sem(found) < 0.01 * wanted


def test_ages_count_from_each_jump_and_not_from_its_echo():
    innovations, steps = np.random.default_rng(0).uniform(-1, 1, (95, 10, 1)), np.arange(95)
    innovations[10::20], innovations[11::20] = 9, -5
    ages = ages_since_jumps(innovations, most_states=50)
    assert (np.where(steps < 10, -1, (steps - 10) % 20) == ages.T).all()
    chain = chain_of_ages(innovations.astype(np.float32), ages)
    assert (len(chain), chain.means[0, 0], chain.moves[7].argmax()) == (20, pytest.approx(9, abs=0.01), 8)
    assert ages_since_jumps(np.random.default_rng(0).normal(size=(500, 20, 1)), 50) is None
