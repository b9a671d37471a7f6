"""An input that becomes another, such as a Gaussian one, under a rising map of each feature."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.models.laws.cues import Cued
from mlpws.models.laws.protocol import (
    CuedState,
    NextValue,
    PausableProcess,
    PausableState,
    after,
    at_every_step,
    where_moved,
)


class Warp(Protocol):
    """A rising map of each feature. Values are `[trial, ..., feature]`, and `time` has each trial's step."""

    def forward(self, values: Floats, time: Integers) -> Floats: ...

    def inverse(self, warped: Floats, time: Integers) -> Floats: ...

    def log_slope(self, values: Floats, time: Integers) -> Floats: ...


class PiecewiseWarp:
    """A warp that is straight between its knots and beyond them, and the same at all times."""

    def __init__(self, knots: Sequence[tuple[Floats, Floats]]) -> None:
        """Take for each feature its rising values, and what they become."""
        self._knots = [[np.array(each, float) for each in pair] for pair in knots]

    def forward(self, values: Floats, time: Integers | None = None) -> Floats:
        return _mapped(self._knots, values)

    def inverse(self, warped: Floats, time: Integers | None = None) -> Floats:
        return _mapped([pair[::-1] for pair in self._knots], warped)

    def log_slope(self, values: Floats, time: Integers | None = None) -> Floats:
        slopes = [
            (np.diff(warped) / np.diff(knots))[np.searchsorted(knots[1:-1], values[..., f])]
            for f, (knots, warped) in enumerate(self._knots)
        ]
        return np.log(np.stack(slopes, axis=-1))


def _mapped(knots: Sequence[Sequence[Floats]], values: Floats) -> Floats:
    columns = np.ascontiguousarray(values.reshape(-1, len(knots)).T, float)
    found = [
        kernels.curves.piecewise_linear(pair[0], pair[1], each)
        for pair, each in zip(knots, columns, strict=True)
    ]
    return np.stack(found, axis=-1).reshape(values.shape)


@dataclass(frozen=True)
class TimedWarp:
    """A warp by a mean and a scale for each step of a trial, `[time, feature]`. The last ones last for ever."""

    mean: Floats
    scale: Floats

    def forward(self, values: Floats, time: Integers) -> Floats:
        return (values - self._at(self.mean, time, values)) / self._at(self.scale, time, values)

    def inverse(self, warped: Floats, time: Integers) -> Floats:
        return self._at(self.mean, time, warped) + self._at(self.scale, time, warped) * warped

    def log_slope(self, values: Floats, time: Integers) -> Floats:
        return -np.log(self._at(self.scale, time, values))

    def _at(self, table: Floats, time: Integers, like: Floats) -> Floats:
        rows = table[np.minimum(time, len(table) - 1)]
        return rows[:, None] if like.ndim > rows.ndim else rows


@dataclass(frozen=True)
class WarpedProcess:
    """The law of a stimulus whose image under the `warp` follows the `inner` law."""

    inner: PausableProcess
    warp: Warp

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    def start(self, past: Floats) -> "WarpedState":
        return after(
            WarpedState(self.inner.start(past[:, :0]), self.warp, np.zeros(len(past), np.int64)), past
        )

    def at_every_step(self, paths: Floats) -> "WarpedValue | None":
        inner = at_every_step(self.inner, warped_paths(self.warp, paths))
        time = np.tile(np.arange(paths.shape[1]), len(paths))
        return None if inner is None else WarpedValue(inner, self.warp, time)


@dataclass
class WarpedState:
    """The state of a `WarpedProcess`."""

    inner: PausableState
    warp: Warp
    time: Integers

    def next_value(self) -> "WarpedValue":
        return WarpedValue(self.inner.next_value(), self.warp, self.time)

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        self.inner.advance(self.warp.forward(values, self.time), where)
        self.time = where_moved(where, self.time + 1, self.time)

    def tell(self, cues: Floats) -> None:
        cast(CuedState, self.inner).tell(cues)

    def select(self, ancestors: Integers) -> None:
        self.inner.select(ancestors)


@dataclass(frozen=True)
class WarpedValue:
    """The next value of a `WarpedProcess`."""

    inner: NextValue
    warp: Warp
    time: Integers

    def draw(self, noise: Floats) -> Floats:
        return self.warp.inverse(self.inner.draw(noise), self.time)

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        return self.inner.noise_of(self.warp.forward(values, self.time), particle, uniform)

    def log_prob(self, values: Floats) -> Floats:
        slopes = self.warp.log_slope(values, self.time).sum(axis=-1)
        return np.asarray(self.inner.log_prob(self.warp.forward(values, self.time)) + slopes)


def warp_of(process: object) -> Warp | None:
    """Return the warp of a law, or None if it has none."""
    process = process.inner if isinstance(process, Cued) else process
    return process.warp if isinstance(process, WarpedProcess) else None


def warped_paths(warp: Warp | None, paths: Floats) -> Floats:
    """Return the images of whole `[trial, time, feature]` paths, under a warp if there is one."""
    return paths if warp is None else warp.forward(paths, np.arange(paths.shape[1])[None])
