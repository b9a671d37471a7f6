"""The next value of an input that takes a few levels. Each level owns an interval of the noise's quantiles."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats, Integers

_TOLERANCE = 1e-3  # of the levels' range, within which a value counts as on a level
_FEW = 12  # alternatives, up to which a pass for each beats NumPy's search and its sums along a short axis


def nearest_level(levels: Floats, values: Floats) -> Integers:
    """Return the index of the level that is nearest to each value."""
    order = levels.argsort()
    rising = levels[order]
    middles = (rising[1:] + rising[:-1]) / 2
    if len(levels) > _FEW:
        return order[middles.searchsorted(values)]
    return order[_exceeded(middles, values)]


def chosen(chances: Floats, noise: Floats) -> Integers:
    """Return which of the alternatives on the last axis standard normal noise picks. Never one without a chance."""
    return _chosen_by_quantiles(chances, scipy.special.ndtr(noise))


def _chosen_by_quantiles(chances: Floats, quantiles: Floats) -> Integers:
    quantiles = np.minimum(np.maximum(quantiles, 1e-300), 1 - 1e-15)
    if chances.shape[-1] > _FEW:
        ends = chances.cumsum(axis=-1)
        return np.asarray(((quantiles * ends[..., -1])[..., None] > ends[..., :-1]).sum(axis=-1))
    *others, total = accumulate(chances[..., each] for each in range(chances.shape[-1]))
    return _exceeded(others, quantiles * total)


def _exceeded(limits: Iterable[Floats], values: Floats) -> Integers:
    """Count the limits that each value exceeds."""
    counts = np.zeros(values.shape, np.int8)
    for limit in limits:
        counts += values > limit
    return counts.astype(np.int64)


def noise_for(chances: Floats, choice: Integers, uniform: Floats) -> Floats:
    """Invert `chosen`. The `uniform` numbers place the noise within its interval."""
    own, end = _picked(chances, choice), _picked(chances.cumsum(-1), choice)
    return np.asarray(scipy.special.ndtri((end - (1 - uniform) * own).clip(1e-16, 1 - 1e-16)))


def log_chance(chances: Floats, choice: Integers, is_possible: Flags | bool = True) -> Floats:
    """Return ln of the chance of each choice, or minus infinity where it is not possible."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(_picked(chances, choice) * is_possible))


def _picked(values: Floats, choice: Integers) -> Floats:
    if values.shape[:-1] != choice.shape:
        return np.take_along_axis(values, choice[..., None], -1)[..., 0]
    return values.take(choice + np.arange(0, values.size, values.shape[-1]).reshape(choice.shape))


@dataclass(frozen=True)
class LevelValue:
    """The next value of independent features that share their levels."""

    levels: Floats
    chances: Floats  # [trial, particle, feature, level]

    def draw(self, noise: Floats) -> Floats:
        return self.levels[chosen(self.chances, noise)]

    def at_quantiles(self, uniform: Floats) -> Floats:
        """Draw from uniform numbers, in half the time that the way through normal noise takes."""
        return self.levels[_chosen_by_quantiles(self.chances, uniform)]

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        own = self.chances[np.arange(len(values)), particle]
        return noise_for(own, nearest_level(self.levels, values), uniform)

    def log_prob(self, values: Floats) -> Floats:
        level = nearest_level(self.levels, values)
        on_level = np.abs(values - self.levels[level]) <= _TOLERANCE * np.ptp(self.levels)
        return log_chance(self.chances, level, on_level).sum(axis=-1)


def nearest_row(rows: Floats, values: Floats) -> tuple[Integers, Floats]:
    """Return which of the `[..., symbol, feature]` rows is nearest to `[..., feature]` values, and how far it is."""
    distances = np.abs(values[..., None, :] - rows).max(axis=-1)
    return distances.argmin(axis=-1), distances.min(axis=-1)


@dataclass(frozen=True)
class SymbolValue:
    """The next value of features that together take one of a few rows, as in a one-hot code.

    Only the first feature's noise is used.
    """

    rows: Floats  # [symbol, feature]
    chances: Floats  # [trial, particle, symbol]

    def draw(self, noise: Floats) -> Floats:
        return self.rows[chosen(self.chances, noise[..., 0])]

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        noise: Floats = scipy.special.ndtri(uniform.clip(min=1e-16))
        own = self.chances[np.arange(len(values)), particle]
        noise[:, 0] = noise_for(own, nearest_row(self.rows, values)[0], uniform[:, 0])
        return noise

    def log_prob(self, values: Floats) -> Floats:
        symbol, distance = nearest_row(self.rows, values)
        return log_chance(self.chances, symbol, distance <= _TOLERANCE * np.ptp(self.rows))


@dataclass(frozen=True)
class Alphabet:
    """The values of a discrete input: `[level]` for each feature alone, or `[symbol, feature]` for all together.

    A *letter* is the index of one of them.
    """

    values: Floats
    dimension: int

    def __len__(self) -> int:
        return len(self.values)

    @property
    def streams(self) -> int:
        """How many independent sequences of letters the input is."""
        return self.dimension if self.values.ndim == 1 else 1

    def letters(self, values: Floats) -> Integers:
        """Turn `[..., feature]` values into `[..., stream]` letters."""
        if self.values.ndim == 1:
            return nearest_level(self.values, values)
        return nearest_row(self.values, values)[0][..., None]

    def next_value(self, chances: Floats) -> LevelValue | SymbolValue:
        """Return the distribution that has these `[trial, particle, stream, letter]` chances."""
        return (
            LevelValue(self.values, chances)
            if self.values.ndim == 1
            else SymbolValue(self.values, chances[:, :, 0])
        )
