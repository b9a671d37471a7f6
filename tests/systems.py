"""Small systems whose truth is known."""

import itertools

import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats
import torch

from mlpws.core.arrays import take_particles
from mlpws.kernels.vectors import HAS_BFLOAT16
from mlpws.models.channels.architecture import Architecture
from mlpws.models.drawing import simulate
from mlpws.models.laws.families import ornstein_uhlenbeck
from mlpws.models.laws.held import on_clock, regular_clock
from mlpws.models.laws.markov import MarkovProcess
from mlpws.models.laws.protocol import path_log_prob
from mlpws.problems.series.simulators.additive import AdditiveChannel, GaussianNoise, linear_response
from mlpws.smc.gaps import quiet_gaps
from mlpws.smc.passes import Pass, run_passes
from tests.closed_form import linear_information, path_covariance

NEEDS_BFLOAT16 = pytest.mark.skipif(not HAS_BFLOAT16, reason="this processor would run float32 again")
SMALL = "n_train=64 n_val=32 n_test=40 length=8 trainer.max_epochs=2"

# From an independent NumPy implementation: (options, information in nats, its standard error).
REFERENCE = [
    ("dataset=example1 gamma=0.1", 0.478, 0.007),
    ("dataset=example1 gamma=1", 19.09, 0.032),
    ("dataset=example1 gamma=5", 34.385, 0.04),
    ("dataset=example1 gamma=20", 33.521, 0.031),
    ("dataset=example2 alpha=1 beta=5", 5.577, 0.018),
    ("dataset=example2 alpha=5 beta=5", 24.796, 0.056),
    ("dataset=example2 alpha=10 beta=0.1", 19.785, 0.044),
    ("dataset=example2 alpha=10 beta=5", 37.738, 0.08),
    ("dataset=example2 alpha=10 beta=20", 25.158, 0.08),
    ("dataset=example3", 10.027, 0.03),
]


def sigmas_off(result, truth, truth_stderr=0.0):
    """Return by how many errors the information in a result.json lies above the truth."""
    return (result["mi"] - truth) / np.hypot(result["mi_stderr"], truth_stderr)


def stored_warnings(result):
    """Return the codes of the findings in a result.json that are more than notes."""
    return {finding["code"] for finding in result["findings"] if not finding["is_note"]}


def linear_truth(length=20, alpha=1.0):
    """The information curve of dataset=linear."""
    return linear_information(ornstein_uhlenbeck(5.0), alpha, 1.0, length)


class LinearSystem:
    """x_t = gain s_t + rho x_(t-1) + standard normal noise, for a Gaussian input."""

    def __init__(self, gain=1.0, rho=0.5, process=None):
        self.gain, self.rho = gain, rho
        self.process = process or ornstein_uhlenbeck(5.0)
        self.channel = AdditiveChannel(linear_response(gain), rho, GaussianNoise(1.0))

    def trials(self, count, length, seed=0):
        return simulate(self.process, self.channel, count, length, np.random.default_rng(seed))

    def covariance(self, length):
        return path_covariance(self.process, length)

    def log_marginal(self, trials):
        """ln P(x after the warm-up | s and x of the warm-up), from the joint normal law."""
        past, total = trials.warmup, trials.s.shape[1]
        full = self.covariance(total)
        regression = np.linalg.solve(full[:past, :past], full[:past, past:])
        covariance = self.gain**2 * (full[past:, past:] - full[past:, :past] @ regression) + np.eye(
            total - past
        )
        drive = scipy.signal.lfilter([1, -self.rho], [1], trials.x[..., 0])[:, past:]
        return scipy.stats.multivariate_normal(cov=covariance).logpdf(
            drive - self.gain * trials.s[:, :past, 0] @ regression
        )


class HeldLinearSystem(LinearSystem):
    """Each value of the input shows for two steps."""

    def __init__(self):
        super().__init__(gain=0.5, rho=0.0)

    def trials(self, count, length, seed=0):
        return simulate(self.process, self.channel, count, length, np.random.default_rng(seed), hold=2)

    def covariance(self, length):
        frame = np.arange(length) // 2
        return super().covariance(length)[np.ix_(frame, frame)]


def random_channel(model, stimulus_size=1, response_size=1, spread=0.15):
    """A learned channel with all weights disturbed, so that every path through it matters."""
    torch.manual_seed(0)
    architecture = Architecture(model=model, stimulus_size=stimulus_size, response_size=response_size)
    channel = architecture.build()
    with torch.no_grad():
        for parameter in channel.parameters():
            parameter += spread * torch.randn_like(parameter)
    return architecture, channel.eval()


class SpikingChannel:
    """A spike's log odds are linear in the last two inputs and the last spike."""

    def __init__(self, bias=-0.5, now=1.2, before=-0.8, refractory=-1.5):
        self.bias, self.now, self.before, self.refractory = bias, now, before, refractory

    def drive(self, s, previous_s, previous_x):
        return self.bias + self.now * s + self.before * previous_s + self.refractory * previous_x

    def log_likelihood(self, s, x):
        delayed = (np.pad(part[:, :-1, 0], ((0, 0), (1, 0))) for part in (s, x))
        return scipy.special.log_expit((2 * x[..., 0] - 1) * self.drive(s[..., 0], *delayed))

    def sample(self, s, rng):
        x = np.zeros((len(s), s.shape[1] + 1))
        padded = np.pad(s[..., 0], ((0, 0), (1, 0)))
        for t in range(1, x.shape[1]):
            x[:, t] = rng.logistic(size=len(s)) < self.drive(padded[:, t], padded[:, t - 1], x[:, t - 1])
        return x[:, 1:, None]

    def start(self, trials):
        return SpikingState(self, trials)


class SpikingState:
    def __init__(self, channel, trials):
        self.channel, self.s, self.x = channel, np.zeros((trials, 1)), np.zeros((trials, 1))

    def step(self, s, x):
        drive = self.channel.drive(s[..., 0], self.s, self.x)
        self.s, self.x = s[..., 0], x
        return scipy.special.log_expit((2 * x - 1) * drive)

    def select(self, ancestors):
        self.s = np.take_along_axis(self.s, ancestors, axis=1)


class SpikingSystem:
    """A two-level Markov input into `SpikingChannel`: small enough to enumerate every path."""

    def __init__(self, hold=1.0):
        self.hold, self.channel = hold, SpikingChannel()
        self.process = MarkovProcess(np.array([-1.0, 1.0]), np.array([[0.8, 0.2], [0.35, 0.65]]))

    def trials(self, count, length, seed=0):
        return simulate(self.process, self.channel, count, length, np.random.default_rng(seed), self.hold)

    def log_marginal(self, trials):
        length = trials.s.shape[1]
        paths = np.array(list(itertools.product([-1.0, 1.0], repeat=length)))[..., None]
        priors = path_log_prob(
            on_clock(self.process, regular_clock(len(paths), length, self.hold)), paths
        ).sum(axis=1)
        responses, which = np.unique(trials.x, axis=0, return_inverse=True)
        likelihoods = [
            self.channel.log_likelihood(paths, np.broadcast_to(x, paths.shape)).sum(axis=1) for x in responses
        ]
        return scipy.special.logsumexp(priors + np.array(likelihoods), axis=1)[which.ravel()]


class Delayed:
    """Each feature of the response shows that of the stimulus some steps ago: in noise, or as spikes."""

    def __init__(self, delay, noise_std=0.5, spikes=False, response=lambda s: s):
        self.delay, self.noise_std, self.spikes, self.response = delay, noise_std, spikes, response

    def score(self, then, x):
        if self.spikes:
            return scipy.special.log_expit((2 * x - 1) * (2 * self.response(then) - 1)).sum(axis=-1)
        return -0.5 * (((x - then) / self.noise_std) ** 2 + np.log(2 * np.pi * self.noise_std**2)).sum(
            axis=-1
        )

    def delayed(self, s):
        return np.pad(s, ((0, 0), (self.delay, 0), (0, 0)))[:, : s.shape[1]]

    def log_likelihood(self, s, x):
        return self.score(self.delayed(s), x)

    def sample(self, s, rng):
        if self.spikes:
            return 1.0 * (rng.logistic(size=s.shape) < 2 * self.response(self.delayed(s)) - 1)
        return rng.normal(self.delayed(s), self.noise_std)

    def start(self, trials):
        return DelayedState(self)


class DelayedState:
    def __init__(self, channel):
        self.channel, self.queue = channel, []

    def step(self, s, x):
        self.queue.append(s)
        then = self.queue.pop(0) if len(self.queue) > self.channel.delay else np.zeros_like(s)
        return self.channel.score(then, x[:, None])

    def select(self, ancestors):
        self.queue = [take_particles(each, ancestors) for each in self.queue]


def filtered(particle_filter, trials, pinned):
    """Run one pass of a filter over the trials, pinned or plain."""
    return run_passes([Pass((0,), particle_filter, trials, pinned)])[0]


def mean_gap(particle_filter, trials):
    """Return by how many nats the plain filter's estimate lies above the pinned one's."""
    pinned, plain = (filtered(particle_filter, trials, pin).information[:, -1] for pin in (True, False))
    return quiet_gaps(plain - pinned).mean()
