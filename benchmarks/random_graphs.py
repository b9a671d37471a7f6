"""Networks whose links are known, for the benchmarks and the tests of `connectivity`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, mean_ranks

_SETTLING = 200  # steps that are left out
# Takes each signal's last value, the `[source, target]` values at each link's delay, and the weights of the links.
Step = Callable[[Floats, Floats, Floats, np.random.Generator], Floats]


class Network(NamedTuple):
    """A recording, and `[source, target]` matrices of what made it."""

    signals: Floats  # [time, signal]
    weights: Floats
    delays: Floats

    @property
    def links(self) -> Flags:
        return self.weights != 0


def simulate(step: Step, count: int, steps: int, seed: int, delays: range = range(1, 4)) -> Network:
    """Run a network in which each signal has two sources on average."""
    rng = np.random.default_rng(seed)
    shape = count, count
    links = (rng.random(shape) < 2 / count) & ~np.eye(count, dtype=bool)
    weights, lags = links * rng.choice([-1, 1], shape) * rng.uniform(0.7, 1, shape), rng.choice(delays, shape)
    values, sources = np.zeros((delays.stop + _SETTLING + steps, count)), np.arange(count)[:, None]
    for now in range(delays.stop, len(values)):
        values[now] = step(values[now - 1], values[now - lags, sources], weights, rng)
    return Network(values[-steps:], weights, lags)


def linear(own: Floats, delayed: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
    return 0.4 * own + 0.25 * (weights * delayed).sum(axis=0) + rng.standard_normal(len(own))


def bent(own: Floats, delayed: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
    """Links of a positive weight saturate. The others are even, and so leave no linear trace."""
    effects = np.where(weights > 0, np.tanh(delayed), 1.5 * np.exp(-(delayed**2)) - 0.8)
    return 0.4 * own + 0.8 * (weights * effects).sum(axis=0) + rng.standard_normal(len(own))


def area(links: Flags, strength: Floats) -> float:
    """Return the area under the ROC curve: the chance that a link is ranked above a pair without one."""
    is_pair = ~np.eye(len(links), dtype=bool)
    ranks, is_link = mean_ranks(strength[is_pair][:, None])[:, 0], links[is_pair]
    return float((ranks[is_link].mean() - (is_link.sum() + 1) / 2) / (~is_link).sum())


def f1(links: Flags, found: Flags) -> float:
    """Return the harmonic mean of the shares of the links that were found, and of those found that are links."""
    return float(2 * (links & found).sum() / (links.sum() + found.sum()))
