"""Pairs of signals that drive each other, each with its transfer entropy from source to target in bits a step."""

import itertools

import numpy as np
import scipy.signal
import scipy.special
import scipy.stats

from tests.recordings import Case, gaussian_rate, power


def linear(rng, steps, trials=None, gain=0.8, feedback=-0.4, delay=1, return_delay=1):
    """s_t = 0.5 s_(t-1) + feedback x_(t - return_delay) + noise, and x_t = gain s_(t - delay) + noise."""
    start = max(delay, return_delay)
    s, x = np.pad(rng.normal(size=(2, trials or 1, steps)), ((0, 0), (0, 0), (start, 0)))
    for t in range(start, start + steps):
        s[:, t] += 0.5 * s[:, t - 1] + feedback * x[:, t - return_delay]
        x[:, t] += gain * s[:, t - delay]
    return Case(s[:, start:], x[:, start:], gaussian_rate(gain**2 * power([1], [1, -0.5])))


def linear_backward(rng, steps):
    s, x, _ = linear(rng, steps)
    return Case(x, s, np.log2(1 + 0.4**2) / 2)


def slow_return(rng, steps):
    return linear(rng, steps, feedback=-0.5, delay=6, return_delay=45)


def short_trials(rng, steps):
    return linear(rng, 25, trials=steps // 25)


def bent_return(rng, steps):
    """Given x, the source is white, though no linear law can tell what x adds to it."""
    s, x = rng.normal(size=(2, steps))
    for t in range(3, steps):
        s[t] += 2 * np.cos(1.5 * x[t - 3])
        x[t] += s[t - 1]
    return Case(s, x, 0.5)


def _discrete_loop(rng, steps, source_chances, target_chances):
    """The source is drawn given x_(t-1) alone, and the target given s_(t-1) alone."""
    s, x = np.zeros((2, steps), int)
    uniform = rng.random((2, steps))
    for t in range(1, steps):
        s[t] = np.searchsorted(source_chances[x[t - 1]].cumsum(), uniform[0, t])
        x[t] = np.searchsorted(target_chances[s[t - 1]].cumsum(), uniform[1, t])
    two_steps = source_chances @ target_chances
    own, other = (scipy.stats.entropy(each, base=2, axis=1) for each in (two_steps, target_chances))
    return Case(s, x, np.linalg.matrix_power(two_steps, 200)[0] @ (own - source_chances @ other))


def spikes(rng, steps):
    return _discrete_loop(
        rng, steps, np.array([[0.92, 0.08], [0.5, 0.5]]), np.array([[0.95, 0.05], [0.3, 0.7]])
    )


def symbols(rng, steps):
    return _discrete_loop(rng, steps, 0.1 + 0.7 * np.eye(3)[[1, 2, 0]], 0.05 + 0.85 * np.eye(3))


def gated(rng, steps, idle=0):
    """The target follows the source only while it is positive itself."""
    s, x = rng.normal(size=(2, 1, steps, 1 + idle))
    for t in range(1, steps):
        if x[0, t - 1, 0] > 0:
            x[0, t, 0] = 0.9 * s[0, t - 1, 0] + 0.19**0.5 * x[0, t, 0]
    return Case(s, x, -np.log2(0.19) / 4)


def among_idle_signals(rng, steps):
    return gated(rng, steps, idle=3)


def idle_direction(rng, steps):
    s, x, _ = linear(rng, steps, feedback=0)
    return Case(x, s, 0.0)


def independent(rng, steps):
    return Case(*scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(2, steps))), 0.0)


LOOPS = [
    *(linear, linear_backward, slow_return, short_trials, bent_return),
    *(spikes, symbols, gated, among_idle_signals, idle_direction),
]


class Reflex:
    """A user's own controller: it plays 1 more often after a spike."""

    dimension = 1
    CHANCES = np.array([0.3, 0.8])

    def start(self, past):
        return ReflexState(np.zeros(len(past), int))

    def trials(self, channel, count, length, rng):
        s, x = np.zeros((2, count, length + 1, 1))
        for t in range(1, length + 1):
            s[:, t] = rng.random((count, 1)) < self.CHANCES[x[:, t - 1].astype(int)]
            x[:, t] = rng.logistic(size=(count, 1)) < channel.drive(s[:, t], s[:, t - 1], x[:, t - 1])
        return s[:, 1:], x[:, 1:]

    def log_marginal(self, channel, x):
        """By a sum over all paths."""
        paths = np.array(list(itertools.product([0.0, 1.0], repeat=x.shape[1])))[..., None]
        responses, which = np.unique(x, axis=0, return_inverse=True)
        totals = []
        for response in responses:
            chances = self.CHANCES[np.r_[0, response[:-1, 0]].astype(int)]
            prior = np.log(np.where(paths[..., 0], chances, 1 - chances))
            totals.append(
                (prior + channel.log_likelihood(paths, np.broadcast_to(response, paths.shape))).sum(axis=1)
            )
        return scipy.special.logsumexp(totals, axis=1)[which.ravel()]


class ReflexState:
    def __init__(self, spiked):
        self.spiked = spiked

    def observe_response(self, x):
        self.spiked = x[:, 0].astype(int)

    def advance(self, values):
        pass

    def select(self, ancestors):
        pass

    def next_value(self):
        return Coin(Reflex.CHANCES[self.spiked][:, None, None])


class Coin:
    def __init__(self, chance):
        self.chance = chance

    def draw(self, noise):
        return 1.0 * (scipy.special.ndtr(noise) < self.chance)

    def noise_of(self, values, particle, uniform):
        chance = self.chance[:, 0]
        return scipy.special.ndtri(np.where(values, chance * uniform, chance + (1 - chance) * uniform))

    def log_prob(self, values):
        return np.log(np.where(values, self.chance, 1 - self.chance))[..., 0]
