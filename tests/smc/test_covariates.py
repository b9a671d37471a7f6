"""Covariates that weigh the particles, against sums over all paths and against each other."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.special

from mlpws.core.trials import Driving, Trials
from mlpws.models.channels.linear_form import LinearForm
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.replay import Expectation, Replay
from mlpws.models.solvers.laws.hidden_chain import HiddenChain
from mlpws.settings.inputs import ArInput
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.kalman import KalmanFilter
from mlpws.smc.replay import ReplayFilter
from mlpws.smc.streams import Streams

STEPS, COPIES = 5, 200
X, Z = np.array([0.3, 2.0, -1.0, 1.1, 0.0]), np.array([0.0, 1.2, -0.4, 1.5, -1.0])
STAY = 0.8


class Filtering:
    """A response that is normal about two lags of the source. It ignores any covariates."""

    def __init__(self, now, before, noise):
        self.now, self.before, self.noise, self.last = now, before, noise, 0.0

    def residuals(self, s, x):
        return x - self.now * s[..., :1] - self.before * np.pad(s[:, :-1, :1], ((0, 0), (1, 0), (0, 0)))

    def log_density(self, residuals):
        return -0.5 * (residuals / self.noise) ** 2 - np.log(self.noise * np.sqrt(2 * np.pi))

    def log_likelihood(self, s, x):
        return self.log_density(self.residuals(s, x))[..., 0]

    def linear_form(self, inputs):
        kernel = np.pad([[[self.now]], [[self.before]]], ((0, 0), (0, 0), (0, inputs - 1)))
        return LinearForm(kernel, np.array([[self.noise]]), self.residuals)

    def start(self, trials):
        state = Filtering(self.now, self.before, self.noise)
        state.last = np.zeros((trials, 1))
        return state

    def step(self, s, x):
        mean, self.last = self.now * s[..., 0] + self.before * self.last, s[..., 0]
        return self.log_density(x - mean)

    def select(self, ancestors):
        self.last = np.take_along_axis(self.last, ancestors, axis=1)


TO_X, TO_Z = Filtering(1.0, 0.5, 1.0), Filtering(0.8, -0.4, 0.7)


def trials_of(is_directed):
    x, z = (np.tile(each[:, None], (COPIES, 1, 1)) for each in (X, Z))
    driving = Driving((0,), latency=1, reach=2)
    return Trials(0 * x, x, np.arange(COPIES), z=z, echo=x if is_directed else None, driving=driving)


def summed(paths, log_chances):
    """Return ln P(x_t | x and z so far) at each step, and ln P(x | z), by a sum over `[path, time, 1]` paths."""
    of_x = TO_X.log_likelihood(paths, X[None, :, None])
    of_z = TO_Z.log_likelihood(paths, np.roll(Z, -1)[None, :, None])
    of_z[:, -1] = 0
    before = log_chances[:, None] + (of_x + of_z).cumsum(axis=1) - of_x - of_z
    total = scipy.special.logsumexp
    given_all = total(before[:, -1] + of_x[:, -1]) - total(log_chances + of_z.sum(axis=1))
    return total(before + of_x, axis=0) - total(before, axis=0), given_all


def assert_near(found, wanted):
    errors = found.std(axis=0) / np.sqrt(len(found))
    assert errors.max() < 0.01, "too noisy to tell anything"
    assert (np.abs(found.mean(axis=0) - wanted) < 4 * errors + 0.003).all()


def test_the_kalman_filter_and_the_particles_agree_with_a_quadrature():
    nodes, weights = scipy.special.roots_hermitenorm(14)
    picks = np.indices((len(nodes),) * STEPS).reshape(STEPS, -1).T
    wanted, _ = summed(nodes[picks][..., None], np.log(weights)[picks].sum(axis=1))
    white = declared_process(ArInput(coefficients=(0.0,)), None)
    particles, trials = ParticleFilter(white, TO_X, 1024, covariate_channel=TO_Z), trials_of(is_directed=True)
    exact = KalmanFilter.instead_of(particles, trials).run(trials[:1]).log_marginal[0]
    np.testing.assert_allclose(exact, wanted, atol=0.005)
    assert_near(particles.run(trials, Streams([0], range(COPIES)), pinned=False).log_marginal, exact)
    unweighed = KalmanFilter.instead_of(replace(particles, covariate_channel=None), trials).run(trials[:1])
    assert np.abs(unweighed.log_marginal[0] - wanted).max() > 0.05


@pytest.mark.parametrize("is_directed", [True, False], ids=["transfer entropy", "mutual information"])
def test_a_replay_agrees_with_a_sum_over_all_its_paths(is_directed):
    levels, moves = np.array([[-1.0], [1.0]]), np.array([[STAY, 1 - STAY], [1 - STAY, STAY]])
    states = np.array(list(itertools.product(range(2), repeat=STEPS)))
    by_step, given_all = summed(levels[states], np.log(moves[states[:, :-1], states[:, 1:]]).sum(axis=1))
    chain = HiddenChain(np.full(2, 0.5), moves, levels, np.ones((2, 1)))
    expectation = Expectation(np.zeros(1), np.zeros((0, 1)), np.zeros((0, 1)), np.zeros(1))
    replay = Replay(None, expectation, np.eye(1), chain, levels, np.arange(3))
    found = ReplayFilter(replay, TO_X, 512, 1.0, (0, 0), TO_Z).run(trials_of(is_directed)).log_marginal
    assert_near(*((found, by_step) if is_directed else (found.sum(axis=1), given_all)))
