"""Resampling schemes, plain and conditional.

A scheme maps `[trial, particle]` weights, and the latest values, to ancestors. Given the slot
of each trial's pinned particle, it also says in which slot that particle lives on. A slot of -1 marks a plain trial.

The conditional law must be the plain law weighted by the pinned particle's number of offspring, with the new slot
uniform among those offspring: only then is 1/Z_pinned unbiased for 1/Z.
"""

from collections.abc import Callable

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats, Integers

Uniform = Callable[..., Floats]  # from a shape to `[trial, *shape]` numbers
Resampled = tuple[Integers, Integers | None]  # the ancestors, and the new slots of any pinned particles
Resampler = Callable[[Floats, Floats, Integers | None, Uniform], Resampled]


def is_uneven(ess: Floats, threshold: float) -> Flags:
    """Return which trials are due for resampling, from their effective sample sizes as fractions."""
    # The allowance makes a threshold of 1 mean every step, whatever the rounding.
    return ess < threshold * (1 + 1e-9)


def multinomial(weights: Floats, values: Floats, pinned: Integers | None, uniform: Uniform) -> Resampled:
    """Resample by independent draws in rising order. When pinned, one falls within the pinned particle's weight."""
    trials, particles = weights.shape
    cumulative = np.cumsum(weights, axis=1)
    # Sums of exponential gaps are sorted uniforms, without the sort.
    free = particles if pinned is None else particles - 1
    sums = np.cumsum(-np.log1p(-uniform(free + 1)), axis=1)
    points = sums[:, :-1] * (cumulative[:, -1:] / sums[:, -1:])
    if pinned is None:
        return kernels.resampling.locate(cumulative, points), None
    rows = np.arange(trials)
    share = uniform()
    own = cumulative[rows, pinned] - share * weights[rows, pinned]
    # In a plain trial, that draw is as free as the others.
    own = np.where(pinned < 0, share * cumulative[:, -1], own)
    pinned = np.where(pinned < 0, kernels.resampling.locate(cumulative, own[:, None])[:, 0], pinned)
    slot = (points < own[:, None]).sum(axis=1)
    others = kernels.resampling.locate(cumulative, points)
    ancestors = np.insert(others, rows * (particles - 1) + slot, pinned)
    return ancestors.reshape(trials, particles), slot


def systematic(weights: Floats, values: Floats, pinned: Integers | None, uniform: Uniform) -> Resampled:
    """Resample by an evenly spaced comb of points."""
    return _comb(weights, np.arange(weights.shape[1])[None].repeat(len(weights), axis=0), pinned, uniform)


def sorted_systematic(
    weights: Floats, values: Floats, pinned: Integers | None, uniform: Uniform
) -> Resampled:
    """Resample by a comb over the particles in order of their latest value, so that neighbours are alike."""
    return _comb(weights, np.argsort(values[..., 0], axis=1), pinned, uniform)


def _comb(weights: Floats, order: Integers, pinned: Integers | None, uniform: Uniform) -> Resampled:
    ancestors, slot = kernels.resampling.comb(
        weights, order, uniform(), np.full(len(weights), -1) if pinned is None else pinned
    )
    return ancestors, None if pinned is None else slot


RESAMPLERS: dict[str, Resampler] = {
    "sorted": sorted_systematic,
    "multinomial": multinomial,
    "systematic": systematic,
}
