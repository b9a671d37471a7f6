"""The sums that a GLM or an MLP forms of its past: over whole paths, or step by step for the filter's particles."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlpws.arrays import Floats, Integers
from mlpws.kernels.recent import RecentValues
from mlpws.kernels.state_space import selected
from mlpws.models.networks.pasts import pasts_of

_VALUES_AT_ONCE = 500_000  # of pasts, which then stay in the cache


class Reader(NamedTuple):
    """Weights on the past of one signal, `[row, feature, place]`."""

    on_lags: Floats  # the oldest first
    on_traces: Floats
    decays: Floats

    def of_paths(self, values: Floats) -> Floats:
        """`[row, sample]`, of `[trial, time, feature]` values."""
        weights, (trials, steps, _) = np.concatenate([self.on_lags, self.on_traces], axis=2), values.shape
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


class GlmState:
    """Recent inputs for each particle; recent outputs once for each trial. Its sums are formed on the CPU."""

    def __init__(
        self,
        readers: tuple[list[Reader], Floats],
        finish: Callable[[Tensor, Sequence[int]], Tensor],
        trials: int,
    ) -> None:
        ((on_lags, on_traces, decays), self._outputs), self._bias = readers
        # Only these differ between particles.
        self._rows = np.flatnonzero(on_lags.any(axis=(1, 2)) | on_traces.any(axis=(1, 2)))
        self._inputs = _Past(Reader(on_lags[self._rows], on_traces[self._rows], decays), trials)
        self._context, self._finish = _Past(self._outputs, trials), finish
        self._known: list[Floats] = []  # [row, trial] sums of the context, the next step's last

    def skip_to(self, s: Floats, context: Floats) -> None:
        """The end of the past `s`. All later contexts are known too, and so are read at once."""
        sums = (self._outputs.of_paths(context) + self._bias[:, None]).reshape(-1, *context.shape[:2])
        self._known = list(np.ascontiguousarray(sums[..., s.shape[1] :].transpose(2, 0, 1))[::-1])
        self._inputs.skip_to(s)

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        if self._known:
            shared = self._known.pop()
        else:
            shared = (self._context.sums(context.cpu().numpy()[:, None])[..., 0] + self._bias).T
        sums = np.empty((len(shared), *s.shape[:2]), np.float32)
        sums[:] = shared[..., None]
        sums[self._rows] += self._inputs.sums(s.cpu().numpy()).swapaxes(0, 1)
        return self._finish(torch.from_numpy(sums.reshape(len(sums), -1)).to(s.device), s.shape[:2])

    def select(self, ancestors: Integers) -> None:
        self._inputs.select(ancestors)


class _Past:
    """The lags and traces of one signal, and their weights. Traces without any weight are not kept."""

    def __init__(self, reader: Reader, trials: int) -> None:
        rows, features, self._lags = reader.on_lags.shape
        self._on_lags = reader.on_lags.swapaxes(1, 2).reshape(rows, features * self._lags).astype(float, "C")
        self._recent, self._zeros = RecentValues(trials, self._lags, features), np.zeros((trials, rows))
        self._features, places = np.nonzero(reader.on_traces.any(axis=0))
        self._decays = reader.decays[places, None]
        self._on_traces = reader.on_traces[:, self._features, places] * np.sqrt(1 - self._decays.T**2)
        self._traces: Floats = np.zeros((trials, len(places), 1))

    def skip_to(self, past: Floats) -> None:
        self._recent = RecentValues.after(past, self._lags)
        fading = self._decays ** np.arange(past.shape[1])[::-1]
        self._traces = (past[..., self._features] * fading.T).sum(axis=1)[..., None].copy()

    def sums(self, values: Floats) -> Floats:
        """`[trial, row, particle]`, after taking in `[trial, particle, feature]` values."""
        self._recent.push(values)
        sums = self._recent.products(self._on_lags, self._zeros)
        if self._traces.size:
            self._traces *= self._decays
            self._traces += values.swapaxes(1, 2)[:, self._features]
            sums += self._on_traces @ self._traces
        return sums

    def select(self, ancestors: Integers) -> None:
        self._recent.select(ancestors)
        if self._traces.size:
            self._traces = selected(self._traces, ancestors)
