"""A hidden Markov chain with normal readings, started from clusters and improved by Baum and Welch's algorithm.

Readings are `[time, trial, feature]` in single precision, so that a step of all trials is one matrix product.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.models.solvers.laws.clusters import bisected_labels, ward_labels
from mlpws.runtime.abandoning import stop_if_abandoned

# Counts of moves to anywhere that each state gets, so that no move is impossible.
_STRAY_MOVES = 0.03
# Readings with the common variance that each state gets, so that none shrinks onto a few samples.
_USUAL_READINGS = 8
# Nats by which a state can fit a reading worse than the best one does. Single precision is slow far below that.
_WORST_FIT = 25
_SHORTEST_PIECE = 100  # steps, in which the state is in doubt only near the ends
_NEAR_STEPS = 1  # to each side of a reading, by which a state is split
_COMPARED_STEPS = 12  # of the futures by which states are merged


class Forward(NamedTuple):
    """The outcome of the forward algorithm."""

    log_densities: Floats  # [time, trial]; of each reading, given those before it
    beliefs: Floats  # [time, trial, state]; given the readings so far
    evidence: Floats  # [time, trial, state]; the belief after a reading, over that before it


@dataclass(frozen=True)
class HiddenChain:
    """A Markov chain of hidden states, each of which gives normal readings with independent features."""

    shares: Floats  # [state]; of the time spent in each
    moves: Floats  # [state, next state]
    means: Floats  # [state, feature]
    variances: Floats
    # Whether the states lie on a ring, on which a move's chance depends only on its length.
    is_ring: bool = False

    @classmethod
    def of_labels(cls, readings: Floats, labels: Integers, is_ring: bool = False) -> "HiddenChain":
        """Return the chain whose states are these `[time, trial]` labels."""
        _, labels = np.unique(labels, return_inverse=True)
        size = labels.max() + 1
        pairs = np.bincount((labels[:-1] * size + labels[1:]).ravel(), minlength=size**2)
        return cls.of_counts(
            readings, np.eye(size, dtype=np.float32)[labels], pairs.reshape(size, size), is_ring
        )

    @classmethod
    def of_counts(
        cls, readings: Floats, states: Floats, pairs: Floats | Integers, is_ring: bool = False
    ) -> "HiddenChain":
        """Estimate a chain from each reading's `[time, trial, state]` chances, and the counts of moves."""
        values = readings.reshape(-1, readings.shape[2])
        terms = np.hstack([np.ones_like(values[:, :1]), values, values**2])
        totals = (terms.T @ states.reshape(len(values), -1)).T.astype(float)
        counts, sums, squares = totals[:, :1] + 1e-3, *np.hsplit(totals[:, 1:], 2)
        scatter = (squares - sums**2 / counts).clip(min=0)
        usual = scatter.sum(axis=0) / len(values) + 1e-5
        shares = counts[:, 0] / counts.sum()
        pooled = _shared_on_ring(pairs) if is_ring else pairs + _borrowed_moves(pairs)
        moves = pooled + _STRAY_MOVES * shares
        variances = (scatter + _USUAL_READINGS * usual) / (counts + _USUAL_READINGS)
        parts = shares, moves / moves.sum(axis=1, keepdims=True), sums / counts, variances
        shares, moves, means, variances = (each.astype(np.float32) for each in parts)
        return cls(shares, moves, means, variances, is_ring)

    def __len__(self) -> int:
        return len(self.shares)

    def forward(self, readings: Floats) -> Forward:
        """Run the forward algorithm, which updates the belief in each state reading by reading."""
        evidence, peaks = self._likelihoods(readings)
        beliefs, totals = np.empty_like(evidence), np.empty_like(peaks)
        belief, ones = self.shares, np.ones(len(self), np.float32)
        for t in range(len(readings)):
            belief = np.multiply(belief @ self.moves, evidence[t], out=beliefs[t])
            totals[t] = belief @ ones
            belief /= totals[t, :, None]
        evidence /= totals[..., None]
        return Forward(np.log(totals) + peaks, beliefs, evidence)

    def smoothed(self, readings: Floats) -> tuple[Floats, Floats]:
        """Return each state's `[time, trial, state]` chance given all readings, and the expected counts of moves."""
        _, beliefs, evidence = self.forward(readings)
        later, backward = np.ones_like(beliefs), np.ascontiguousarray(self.moves.T)
        for t in range(len(readings) - 1, 0, -1):
            evidence[t] *= later[t]
            np.matmul(evidence[t], backward, out=later[t - 1])
        pairs = self.moves * (beliefs[:-1].reshape(-1, len(self)).T @ evidence[1:].reshape(-1, len(self)))
        later *= beliefs
        return later, pairs

    def improved(self, readings: Floats, rounds: int) -> "HiddenChain":
        """Return the chain after some rounds of Baum and Welch's algorithm."""
        chain, readings = self, _in_short_pieces(readings)
        for _ in range(rounds):
            stop_if_abandoned()
            chain = self.of_counts(readings, *chain.smoothed(readings), self.is_ring)
        return chain

    def merged(self, readings: Floats, count: int) -> "HiddenChain":
        """Return a chain of `count` states, in which those that expect nearly the same future have become one."""
        futures = [self.means]
        for _ in range(_COMPARED_STEPS):
            futures.append(self.moves @ futures[-1])
        labels = ward_labels(np.hstack([2 * futures[0], *futures[1:]]), self.shares, count)
        members = np.eye(count, dtype=np.float32)[labels]
        states, pairs = self.smoothed(readings)
        return self.of_counts(readings, states @ members, members.T @ pairs @ members)

    def split(self, readings: Floats, count: int) -> "HiddenChain":
        """Return a chain of about `count` states, in which those with the most varied surroundings are cut in two."""
        labels = self.smoothed(readings)[0].argmax(axis=2)
        padded = np.pad(readings, ((_NEAR_STEPS, _NEAR_STEPS), (0, 0), (0, 0)), "edge")
        points = np.concatenate(
            [padded[first:][: len(readings)] for first in range(2 * _NEAR_STEPS + 1)], axis=2
        )
        halves = bisected_labels(points.reshape(labels.size, -1), labels.ravel(), count)
        return self.of_labels(readings, halves.reshape(labels.shape))

    def _likelihoods(self, readings: Floats) -> tuple[Floats, Floats]:
        """Return each state's density of each reading over the highest, and the logarithm of that highest."""
        values = readings.reshape(-1, readings.shape[2])
        constant = (self.means**2 / self.variances + np.log(2 * np.pi * self.variances)).sum(axis=1)
        weights = np.vstack([-constant / 2, (self.means / self.variances).T, -0.5 / self.variances.T])
        logs = np.hstack([np.ones_like(values[:, :1]), values, values**2]) @ weights
        logs = logs.reshape(*readings.shape[:2], len(self))
        peaks = logs.max(axis=2)
        logs -= peaks[..., None]
        return np.exp(np.maximum(logs, -_WORST_FIT, out=logs), out=logs), peaks


def _borrowed_moves(pairs: Floats | Integers) -> Floats:
    """Counts of moves that a state has not made yet, but that states with the same successors have.

    The end of one word can thus go on to any word, while the middle of a word gains nothing. A state gets one such
    count for each different move that it has made, as in Witten and Bell's smoothing.
    """
    counts = pairs.astype(np.float32) + 1e-9
    onward, backward = counts / counts.sum(axis=1, keepdims=True), (counts / counts.sum(axis=0)).T
    return np.asarray(counts.clip(max=1).sum(axis=1, keepdims=True) * (onward @ backward @ onward))


def _shared_on_ring(pairs: Floats | Integers) -> Floats:
    """Give each state of a ring the counts of all states' moves, by how far each move goes."""
    states = np.arange(len(pairs))
    lengths = (states - states[:, None]) % len(pairs)
    return np.asarray(np.bincount(lengths.ravel(), pairs.ravel())[lengths])


def _in_short_pieces(readings: Floats) -> Floats:
    """Cut long trials into pieces that stand side by side, so that a pass takes fewer and larger steps."""
    pieces = max(len(readings) // _SHORTEST_PIECE, 1)
    return np.concatenate(np.split(readings[len(readings) % pieces :], pieces), axis=1)
