"""A twist that a small network has learned, for responses such as spikes that a linear forecast serves poorly.

The network tells a path's own future responses from those of other paths. The log odds of such a classifier are
ln p(future | path) - ln p(future), and so a twist (Lawson and others, "SIXO", 2022). They are a product of one
vector for the path and one for the future, so a particle costs only one hidden layer.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor
from torch.nn import functional

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.recent import RecentValues
from mlpws.runtime.abandoning import stop_if_abandoned

_HIDDEN = 64  # units, for the path and for the future alike
_RANK = 16  # components of the two vectors whose product is the log odds
_BATCH = 192  # paths in a step of training, each of which is set against the futures of all the others
_SAMPLE = 4096  # paths from which the scale of the inputs is taken
# How many false futures count against each true one.
_ODDS = 16.0
_LEARNING_RATE = 0.01


@dataclass(frozen=True)
class LearnedTwist:
    """The weights of a trained twist, which reads `history` past responses and `horizon` future ones.

    All signals are in standard units, and zero before a trial's start and after its end.
    """

    history: int
    horizon: int
    on_inputs: Floats  # [hidden, lag * feature]
    # Layers as `[input + 1, output]`, with the bias last.
    on_past: Floats
    path_head: Floats
    on_future: Floats
    future_head: Floats

    @classmethod
    def trained(
        cls, s: Floats, x: Floats, lags: int, history: int, horizon: int, steps: int, rng: np.random.Generator
    ) -> "LearnedTwist":
        """Train a twist that reads `lags` inputs for so many `steps`, on `[trial, time, feature]` paths."""
        inputs = _windows(s, lags - 1, 0)
        past = _windows(x, history - 1, 0)
        future = _windows(x, 0, horizon)[:, :, 1:]

        def batch(size: int) -> list[Floats]:
            places = rng.integers(len(s), size=size), rng.integers(s.shape[1] - horizon, size=size)
            return [each[places].reshape(size, -1) for each in (inputs, past, future)]

        # Halfway to white: a smooth input's slope is then within reach, and its rounding is not.
        sample = batch(_SAMPLE)
        variances, axes = np.linalg.eigh(sample[0].T @ sample[0] / _SAMPLE)
        spread = (
            axes * (variances / variances.max()).clip(min=1e-4) ** -0.25 / variances.max() ** 0.5
        ).astype(np.float32)
        # In order: the layers on the inputs, the past and the future, and the heads of the path and of the future.
        shapes = [(each.shape[1], _HIDDEN) for each in sample] + [(_HIDDEN, _RANK + 1)] * 2
        weights = [
            torch.tensor(
                rng.uniform(-gain, gain, (rows + 1, columns)) / rows**0.5,
                dtype=torch.float32,
                requires_grad=True,
            )
            for (rows, columns), gain in zip(shapes, (1, 0.3, 0.3, 1, 1), strict=True)
        ]
        optimizer = torch.optim.AdamW(weights, _LEARNING_RATE, weight_decay=0.05, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, _LEARNING_RATE, total_steps=steps, pct_start=0.1
        )
        with torch.enable_grad():
            for _ in range(steps):
                stop_if_abandoned()
                recent, *responses = batch(_BATCH)
                optimizer.zero_grad()
                _loss(weights, *map(torch.from_numpy, (recent @ spread, *responses))).backward()
                optimizer.step()
                schedule.step()
        on_inputs, on_past, on_future, path_head, future_head = (each.detach().numpy() for each in weights)
        on_past[-1] += on_inputs[-1]
        on_inputs = np.ascontiguousarray((spread @ on_inputs[:-1]).T, np.float32)
        return cls(history, horizon, on_inputs, on_past, path_head, on_future, future_head)

    def start(self, s: Floats, x: Floats) -> "LearnedTwistState":
        """Return the state after the warm-up's inputs `s`. It keeps all the responses `x`."""
        return LearnedTwistState(self, s, x)


class LearnedTwistState:
    """Each particle's recent inputs, and the responses that all particles of a trial share."""

    def __init__(self, twist: LearnedTwist, s: Floats, x: Floats) -> None:
        self._twist = twist
        self._time = s.shape[1]
        self._length = x.shape[1]
        self._responses = np.pad(x.astype(np.float32), ((0, 0), (twist.history - 1, twist.horizon), (0, 0)))
        self._recent = RecentValues.after(s, twist.on_inputs.shape[1] // s.shape[2], np.float32)

    def end_at(self, time: int) -> None:
        self._length = time
        self._responses[:, self._twist.history - 1 + time :] = 0

    def advance(self, values: Floats) -> Floats:
        """Take in the next values, and return each particle's ln psi. It fades out as the future runs out."""
        twist, length = self._twist, self._length
        window = self._responses[:, self._time : self._time + twist.history + twist.horizon]
        past, future = (each.reshape(len(window), -1) for each in np.split(window, [twist.history], axis=1))
        self._time += 1
        self._recent.push(values)
        told = _layer(_layer(future, twist.on_future).clip(min=0), twist.future_head)
        told[:, 0] = 1
        readout = told @ twist.path_head[:-1].T * min((length - self._time) / twist.horizon, 1)
        hidden = self._recent.products(twist.on_inputs, _layer(past, twist.on_past))
        return kernels.twisting.rectified_products(hidden, readout)

    def select(self, ancestors: Integers) -> None:
        self._recent.select(ancestors)


def _windows(values: Floats, before: int, after: int) -> Floats:
    """Return the values around each step, as `[trial, time, lag, feature]`."""
    padded = np.pad(values.astype(np.float32), ((0, 0), (before, after), (0, 0)))
    return sliding_window_view(padded, before + 1 + after, axis=1).swapaxes(2, 3)


def _layer(values: Floats, weights: Floats) -> Floats:
    return values @ weights[:-1] + weights[-1]


def _loss(weights: list[Tensor], inputs: Tensor, past: Tensor, future: Tensor) -> Tensor:
    """Return the logistic loss of telling each path's own future from those of the other paths in the batch."""
    on_inputs, on_past, on_future, path_head, future_head = weights

    def layer(values: Tensor, own: Tensor) -> Tensor:
        return torch.addmm(own[-1], values, own[:-1])

    path = layer((layer(inputs, on_inputs) + layer(past, on_past)).relu(), path_head)
    told = layer(layer(future, on_future).relu(), future_head)
    # [path, future]; the first component of each vector is a bias.
    odds = torch.addmm(path[:, :1] + (told[:, 0] - math.log(_ODDS)), path[:, 1:], told[:, 1:].T)
    true = odds.diagonal()
    pairs = len(odds) * (len(odds) - 1)
    false = (functional.softplus(odds).sum() - functional.softplus(true).sum()) / pairs
    return functional.softplus(-true).mean() + _ODDS * false
