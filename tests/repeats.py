"""Responses to a repeated stimulus, with their true rates in bit/step.

A part of each response follows the stimulus too finely for any model to learn, so the bound falls short.
"""

import numpy as np
from scipy import signal, special, stats

QUICK = {"model": "glm", "input_model": "white", "particles": 32}
NODES = np.linspace(-6, 6, 1201)
WEIGHTS = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()


def hidden(s):
    """Return standard normal values that the stimulus decides, and that look independent of it."""
    return stats.norm.ppf(1e5 * s % 1)


def entropy(chances):
    return special.entr(chances).sum(axis=-1) / np.log(2)


def rate_of(chances, weights=WEIGHTS):
    """Return the information of a channel without memory, from the `[input, output]` chances."""
    return entropy(weights @ chances) - weights @ entropy(chances)


def voltage(rng, s, repeats, fine=0.7, gains=1.0):
    """Return a leaky sum of the stimulus, its hidden part and noise. The leak changes no rate."""
    gains = np.broadcast_to(gains, repeats)[:, None]
    x = gains * (s + fine * hidden(s)) + 0.5 * rng.normal(size=(repeats, len(s)))
    return signal.lfilter([1], [1, -0.8], x), np.mean(np.log2(1 + gains**2 * (1 + fine**2) / 0.25)) / 2


def spikes(rng, s, repeats, fine=1.5, dead=2):
    """Return the spikes of a cell that is silent for `dead` steps after each."""
    chances = special.expit(-2.5 + 1.3 * s + fine * hidden(s))
    x = np.zeros((repeats, dead + len(s)))
    for t, chance in enumerate(chances):
        x[:, dead + t] = (rng.random(repeats) < chance) & ~x[:, t : t + dead].any(axis=1)
    chance = special.expit(-2.5 + np.hypot(1.3, fine) * NODES)
    return x[:, dead:], rate_of(np.c_[chance, 1 - chance]) / (1 + dead * WEIGHTS @ chance)


def counts(rng, s, repeats, mean):
    """Return Poisson counts."""
    x = rng.poisson(mean * np.exp(0.3 * s + 0.4 * hidden(s)), (repeats, len(s)))
    return x, rate_of(stats.poisson.pmf(np.arange(400), mean * np.exp(0.5 * NODES[:, None])))


def played(s, x):
    """Return the stimulus once for each repeat, and the responses."""
    return np.tile(s, (len(x), 1)), x
