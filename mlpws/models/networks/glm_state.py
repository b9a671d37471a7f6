"""The sums that a GLM or an MLP forms of its past: over whole paths, or step by step for the filter's particles."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.recent import RecentValues
from mlpws.models.networks.bends import SHAPES_A_DRIVE, shapes_of
from mlpws.models.networks.pasts import pasts_of
from mlpws.models.networks.rectifier import Rectifier

_VALUES_AT_ONCE = 500_000  # of pasts, which then stay in the cache


class Reader(NamedTuple):
    """Weights on the past of one signal, `[row, feature, place]`."""

    on_lags: Floats  # the oldest first
    on_traces: Floats
    decays: Floats

    def of_paths(self, values: Floats) -> Floats:
        """Return the `[row, sample]` weighted sums of the past, at every step of `[trial, time, feature]` values."""
        weights = np.concatenate([self.on_lags, self.on_traces], axis=2)
        trials, steps, _ = values.shape
        sums = np.zeros((len(weights), trials * steps), np.float32)
        if len(used := np.flatnonzero(weights.any(axis=(0, 2)))):
            weights = weights[:, used].reshape(len(weights), -1)
            batch = 1 + _VALUES_AT_ONCE // (weights.shape[1] * steps)
            for first in range(0, trials, batch):
                pasts = pasts_of(values[first : first + batch, :, used], self.on_lags.shape[2], self.decays)
                sums[:, first * steps : (first + batch) * steps] = weights @ pasts.reshape(
                    weights.shape[1], -1
                )
        return sums


class Finish(NamedTuple):
    """The map from the `[row, sample]` sums to `[*shape, parameter]` raw parameters, without gradients.

    A step of the filter is mostly the cost of its calls, and NumPy's are several times cheaper than torch's.
    """

    hidden: Callable[[Floats], Floats] | None  # the layers on all sums but the drives, which come last
    bends: Floats | None  # [parameter, shape of a drive]

    def __call__(self, sums: Floats, shape: Sequence[int]) -> Tensor:
        first_drive = len(sums) - (0 if self.bends is None else self.bends.shape[1] // SHAPES_A_DRIVE)
        raw = self.hidden(sums[:first_drive]) if self.hidden else sums[:first_drive]
        if self.bends is not None:
            raw += self.bends @ shapes_of(sums[first_drive:]).reshape(self.bends.shape[1], -1)
        return torch.from_numpy(raw.T.reshape(*shape, len(raw)))


class FirstStage:
    """The state of a `Rectifier`, which has a past of the stimulus of its own."""

    def __init__(self, reader: Reader, rectifier: Rectifier, trials: int) -> None:
        self.past = _Past(reader, trials)
        self.features = reader.on_lags.shape[1]
        self._rectifier = rectifier

    def extended(self, values: Floats) -> Floats:
        """Take in `[trial, particle, feature]` values, and return them with the rectified signals after them."""
        sums = torch.from_numpy(self.past.sums(values)).mT.to(self._rectifier.offsets)
        return np.concatenate([values, self._rectifier(sums).numpy(force=True)], axis=2)


class GlmState:
    """The state of a GLM or an MLP: recent inputs for each particle, and recent responses once for each trial."""

    def __init__(
        self,
        readers: tuple[list[Reader], Floats],
        finish: Finish,
        trials: int,
        first_stage: FirstStage | None,
    ) -> None:
        self._first_stage = first_stage
        (inputs, self._outputs), self._bias = readers
        on_lags, on_traces, decays = inputs
        # Only the rows that read the stimulus differ between particles.
        self._rows: Any = np.flatnonzero(on_lags.any(axis=(1, 2)) | on_traces.any(axis=(1, 2)))
        self._inputs = _Past(Reader(on_lags[self._rows], on_traces[self._rows], decays), trials)
        if len(self._rows) and np.ptp(self._rows) < len(self._rows):  # a slice is the quicker index
            self._rows = np.s_[self._rows[0] : self._rows[-1] + 1]
        self._context = _Past(self._outputs, trials)
        self._finish = finish
        self._known: list[Floats] = []  # [row, trial] sums of the context, the next step's last

    def skip_to(self, s: Floats, context: Floats) -> None:
        """Jump to the end of the past `s`, with any rectified signals in it. All later contexts are read at once."""
        sums = (self._outputs.of_paths(context) + self._bias[:, None]).reshape(-1, *context.shape[:2])
        self._known = list(np.ascontiguousarray(sums[..., s.shape[1] :].transpose(2, 0, 1))[::-1])
        self._inputs.skip_to(s)
        if self._first_stage:
            self._first_stage.past.skip_to(s[..., : self._first_stage.features])

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        if self._known:
            shared = self._known.pop()
        else:
            shared = (self._context.sums(context.numpy()[:, None])[..., 0] + self._bias).T
        values = s.numpy(force=True)
        if self._first_stage:
            values = self._first_stage.extended(values)
        sums = np.empty((len(shared), *values.shape[:2]), np.float32)
        sums[:] = shared[..., None]
        sums[self._rows] += self._inputs.sums(values).swapaxes(0, 1)
        return self._finish(sums.reshape(len(sums), -1), values.shape[:2])

    def select(self, ancestors: Integers) -> None:
        self._inputs.select(ancestors)
        if self._first_stage:
            self._first_stage.past.select(ancestors)


class _Past:
    """The lags and traces of one signal, and their weights. Those without any weight are not kept."""

    def __init__(self, reader: Reader, trials: int) -> None:
        is_read = np.asarray(reader.on_lags.any(axis=0))
        self._lags = len(np.trim_zeros(np.asarray(is_read.any(axis=0)), "f"))
        self._lagged: Any = np.flatnonzero(is_read.any(axis=1))  # the features whose lags are kept
        on_lags = reader.on_lags[:, self._lagged, is_read.shape[1] - self._lags :]
        rows, features, _ = on_lags.shape
        if features == len(is_read):  # a slice copies nothing
            self._lagged = np.s_[:]
        self._on_lags = on_lags.swapaxes(1, 2).reshape(rows, features * self._lags).copy()
        self._recent = RecentValues(trials, self._lags, features, np.float32)
        self._features, places = np.nonzero(reader.on_traces.any(axis=0))
        decays = reader.decays[places, None]
        self._decays = decays.astype(np.float32)
        on_traces = reader.on_traces[:, self._features, places] * np.sqrt(1 - decays.T**2)
        self._on_traces = on_traces.astype(np.float32)
        self._traces: Floats = np.zeros((trials, len(places), 1), np.float32)

    def skip_to(self, past: Floats) -> None:
        self._recent = RecentValues.after(past[..., self._lagged], self._lags, np.float32)
        fading = self._decays ** np.arange(past.shape[1])[::-1]
        self._traces = (
            (past[..., self._features] * fading.T).sum(axis=1)[..., None].astype(np.float32, order="C")
        )

    def sums(self, values: Floats) -> Floats:
        """Take in `[trial, particle, feature]` values, and return the `[trial, row, particle]` weighted sums."""
        self._recent.push(values[..., self._lagged])
        sums = self._recent.products(self._on_lags)
        if self._traces.size:
            self._traces *= self._decays
            self._traces += values.swapaxes(1, 2)[:, self._features]
            sums += self._on_traces @ self._traces
        return sums

    def select(self, ancestors: Integers) -> None:
        self._recent.select(ancestors)
        if self._traces.size:
            self._traces = kernels.state_space.selected(self._traces, ancestors)
