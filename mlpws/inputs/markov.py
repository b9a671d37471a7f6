"""Inputs that hop between a few levels."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from mlpws.arrays import Flags, Floats, Integers, take_particles
from mlpws.errors import MlpwsError


class MarkovProcess:
    """Each feature is an independent, stationary Markov chain. Equal rows make its steps independent."""

    def __init__(self, levels: Floats, transition: Floats, dimension: int = 1) -> None:
        size = len(levels)
        if len(set(levels)) < max(size, 2):
            raise MlpwsError("An input needs at least two levels, all different.")
        if (
            transition.shape != (size, size)
            or transition.min() < 0
            or not np.allclose(transition.sum(axis=1), 1)
        ):
            raise MlpwsError(f"The input's probabilities must come in rows of {size} that each sum to 1.")
        balance = np.vstack([transition.T - np.eye(size), np.ones(size)])
        stationary, _, rank, _ = np.linalg.lstsq(balance, np.eye(size + 1)[-1])
        if rank < size:
            raise MlpwsError("The input has no single stationary law, as some levels never reach the others.")
        self.levels, self.dimension = levels, dimension
        # The extra last row is the state before the first step.
        rows = np.vstack([transition, stationary.clip(min=0)])
        self.probabilities = rows / rows.sum(axis=1, keepdims=True)
        self.edges = np.hstack([np.zeros((size + 1, 1)), self.probabilities.cumsum(axis=1).clip(max=1)])

    def nearest(self, values: Floats) -> Integers:
        order = np.argsort(self.levels)
        return order[np.searchsorted((self.levels[order][1:] + self.levels[order][:-1]) / 2, values)]

    def start(self, past: Floats) -> "MarkovState":
        state = MarkovState(self, np.full((len(past), 1, self.dimension), len(self.levels)))
        if past.shape[1]:
            state.advance(past[:, -1:])
        return state


@dataclass
class MarkovState:
    process: MarkovProcess
    level: Integers  # [trial, particle, feature]

    def next_value(self) -> "LevelValue":
        return LevelValue(self.process, self.level)

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        level = self.process.nearest(values)
        self.level = level if where is None else np.where(where[:, None, None], level, self.level)

    def select(self, ancestors: Integers) -> None:
        self.level = take_particles(self.level, ancestors)


@dataclass(frozen=True)
class LevelValue:
    """Each level owns an interval of the noise's quantiles."""

    process: MarkovProcess
    previous: Integers

    def draw(self, noise: Floats) -> Floats:
        thresholds = scipy.special.ndtri(self.process.edges[:, 1:-1])
        return self.process.levels[(noise[..., None] > thresholds[self.previous]).sum(axis=-1)]

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        move = self.previous[np.arange(len(values)), particle], self.process.nearest(values)
        quantile = self.process.edges[move] + uniform * self.process.probabilities[move]
        return scipy.special.ndtri(quantile.clip(1e-16, 1 - 1e-16))

    def log_prob(self, values: Floats) -> Floats:
        levels, level = self.process.levels, self.process.nearest(values)
        on_level = np.abs(values - levels[level]) <= 1e-3 * np.ptp(levels)
        with np.errstate(divide="ignore"):
            return np.log(self.process.probabilities[self.previous, level] * on_level).sum(axis=-1)
