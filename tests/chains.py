"""Three signals that drive each other, with the true information from s to x given z, in bits a step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special
import scipy.stats

S, X, Z = range(3)


class Triple(NamedTuple):
    """A source, a target, a covariate, and their true rates."""

    s: np.ndarray
    x: np.ndarray
    z: np.ndarray
    transfer_entropy: float
    mutual_information: float


@dataclass(frozen=True)
class Linear:
    """A vector autoregression with normal noise. Its links are `(source, target, lag, weight)`."""

    links: tuple[tuple[int, int, int, float], ...]
    noise: tuple[float, float, float] = 1.0, 1.0, 1.0

    def draw(self, rng, steps, trials=None):
        """Return s, x and z, after the start has been forgotten."""
        values = rng.normal(size=(steps + 100, 3, trials or 1)) * np.c_[list(self.noise)]
        for t in range(20, len(values)):
            for source, target, lag, weight in self.links:
                values[t, target] += weight * values[t - lag, source]
        signals = values[100:].transpose(1, 2, 0)
        return signals if trials else signals[:, 0]

    def spectrum(self):
        """Return the `[frequency, signal, signal]` cross-spectra, around the whole circle."""
        turns = np.exp(-2j * np.pi * np.arange(1024) / 1024)
        inverse = np.tile(np.eye(3, dtype=complex), (len(turns), 1, 1))
        for source, target, lag, weight in self.links:
            inverse[:, target, source] -= weight * turns**lag
        root = np.linalg.inv(inverse) * self.noise
        return root @ root.conj().mT

    def mutual_information(self):
        """Return the rate of I(S;X|Z) between whole time courses, from the partial coherence."""
        spectrum = self.spectrum()
        sz, xz, z, whole = (
            np.linalg.slogdet(spectrum[:, each][:, :, each])[1] for each in ([S, Z], [X, Z], [Z], [S, X, Z])
        )
        return float((sz + xz - z - whole).mean() / (2 * np.log(2)))

    def transfer_entropy(self, first_lag=1, lags=60):
        """Return the rate from the exact covariances. With a `first_lag` of 0, the present of s and z counts too."""
        covariances = np.fft.ifft(self.spectrum(), axis=0).real

        def error(signals):
            read = [(each, lag) for each in signals for lag in range(1 if each == X else first_lag, lags)]
            which, when = np.array([(X, 0), *read]).T
            return 1 / np.linalg.inv(covariances[when - when[:, None], which[:, None], which])[0, 0]

        return float(np.log2(error([X, Z]) / error([S, X, Z])) / 2)


LINEAR = {
    # All that s passes on to x goes through z.
    "chain": Linear(((S, S, 1, 0.7), (S, Z, 1, 1.0), (Z, X, 1, 0.8))),
    "bypassed chain": Linear(((S, S, 1, 0.7), (S, Z, 1, 1.0), (Z, X, 1, 0.5), (S, X, 1, 0.6))),
    # z learns of s before x does, or only afterwards.
    "early fork": Linear(((S, S, 1, 0.5), (S, Z, 2, 1.0), (S, X, 7, 1.0)), (1, 0.5, 0.5)),
    "late fork": Linear(((S, S, 1, 0.9), (S, Z, 2, 1.0), (S, X, 1, 0.3), (S, X, 4, 0.6)), (1, 1, 0.5)),
    "collider": Linear(((S, S, 1, 0.8), (S, Z, 1, 1.0), (X, Z, 1, 1.0), (S, X, 3, 0.5)), (1, 1, 0.5)),
    "unlinked collider": Linear(((S, S, 1, 0.8), (X, X, 1, 0.5), (S, Z, 1, 1.0), (X, Z, 1, 1.0))),
    "follower": Linear(((S, S, 1, 0.7), (S, X, 1, 1.0), (X, Z, 2, 1.0))),
    "loop": Linear(((S, S, 1, 0.8), (S, Z, 1, -0.8), (Z, S, 2, 0.4), (S, X, 2, 0.5), (X, S, 1, -0.3))),
}


def _forward(rng, steps, values, moves, draw, of_x, of_z):
    """Let a Markov chain of `values` drive x and z one step later, and find the rates by the forward algorithm.

    `draw` makes both from the values, and `of_x` and `of_z` are their likelihoods. The rates are means of 100 paths.
    """
    edges, states = moves.cumsum(axis=1), np.empty((steps + 100, 100), int)
    state = rng.integers(len(values), size=100)
    for t in range(len(states)):
        states[t] = state = (edges[state, :-1] < rng.random((100, 1))).sum(axis=1)
    s = values[states]
    x, z = draw(np.roll(s, 1, axis=0))
    given_both = given_z = np.full((100, len(values)), 1 / len(values))
    transfer, mutual = [], []
    for t in range(1, min(len(s), 1000)):
        on_x, on_z = of_x(x[t, :, None], values), of_z(z[t, :, None], values)
        true, joint, alone = of_x(x[t], s[t - 1]), given_both * on_x * on_z, given_z * on_z
        transfer.append(np.log2(true / (given_both * on_x).sum(axis=1)))
        mutual.append(np.log2(true * alone.sum(axis=1) / joint.sum(axis=1)))
        given_both, given_z = (each / each.sum(axis=1, keepdims=True) @ moves for each in (joint, alone))
    return Triple(s[100:, 0], x[100:, 0], z[100:, 0], np.mean(transfer[100:]), np.mean(mutual[100:]))


def _slow_normal(memory):
    """Return the values and the moves of an autoregressive process on a fine grid."""
    values = np.linspace(-4.5, 4.5, 151)
    moves = scipy.stats.norm.pdf(values, memory * values[:, None], np.sqrt(1 - memory**2))
    return values, moves / moves.sum(axis=1, keepdims=True)


def rectified(rng, steps):
    """The target follows the size of a slow source, and the covariate a saturating function of it."""
    return _forward(
        rng,
        steps,
        *_slow_normal(0.95),
        lambda s: (rng.normal(np.abs(s), 0.6), rng.normal(np.tanh(s), 0.15)),
        lambda x, s: np.exp(-0.5 * ((x - np.abs(s)) / 0.6) ** 2),
        lambda z, s: np.exp(-0.5 * ((z - np.tanh(s)) / 0.15) ** 2),
    )


def counted(rng, steps):
    """The target is a noisy copy of a slow source, and the covariate a count whose mean grows with it."""
    return _forward(
        rng,
        steps,
        *_slow_normal(0.95),
        lambda s: (rng.normal(s, 1.0), 1.0 * rng.poisson(np.exp(1 + s))),
        lambda x, s: np.exp(-0.5 * (x - s) ** 2),
        lambda z, s: np.exp(z * (1 + s) - np.exp(1 + s) - scipy.special.gammaln(z + 1)),
    )


def spiking(rng, steps):
    """A cell that fires in bursts drives two others, of which the covariate is the more faithful."""

    def chance(s, idle, driven):
        return np.where(s, driven, idle)

    return _forward(
        rng,
        steps,
        np.array([0.0, 1.0]),
        np.array([[0.97, 0.03], [0.1, 0.9]]),
        lambda s: (1.0 * (rng.random(s.shape) < chance(s, *each)) for each in ((0.05, 0.5), (0.02, 0.9))),
        lambda x, s: np.abs(1 - x - chance(s, 0.05, 0.5)),
        lambda z, s: np.abs(1 - z - chance(s, 0.02, 0.9)),
    )


def mixed(rng, steps):
    """A slow source drives a spiking target, and two covariates: a count, and a noisy copy."""
    return _forward(
        rng,
        steps,
        *_slow_normal(0.9),
        lambda s: (
            1.0 * (rng.random(s.shape) < scipy.special.expit(2 * s - 1)),
            np.stack([rng.poisson(np.exp(s)), rng.normal(s, 0.7)], axis=-1),
        ),
        lambda x, s: np.abs(1 - x - scipy.special.expit(2 * s - 1)),
        lambda z, s: np.exp(z[..., 0] * s - np.exp(s) - 0.5 * ((z[..., 1] - s) / 0.7) ** 2),
    )


def sung(rng, steps, words=4, length=12):
    """A source plays a few words in random order, which only a replay can learn. Both others are noisy copies."""
    moves = np.eye(words * length, k=1)
    moves[length - 1 :: length] = 0
    moves[length - 1 :: length, ::length] = 1 / words
    return _forward(
        rng,
        steps,
        np.random.default_rng(0).normal(size=words * length),
        moves,
        lambda s: (rng.normal(s, 0.7), rng.normal(s, 0.7)),
        lambda x, s: np.exp(-0.5 * ((x - s) / 0.7) ** 2),
        lambda z, s: np.exp(-0.5 * ((z - s) / 0.7) ** 2),
    )
