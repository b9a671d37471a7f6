"""The terms of a cascade: what each parameter of each column may read, in blocks that share a prior.

Terms are `[term, sample]`. The *places* of a signal's past are its lags, the oldest first, and then its traces, as a
`Glm` has them. A block is named by an integer, and offsets such as 100 or 1000 only keep those names apart.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import torch

from mlpws.core.arrays import Flags, Floats, Integers, spread_of
from mlpws.core.trials import Trials
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import Glm
from mlpws.models.networks.pasts import pasts_of

_POOLED_LAGS = 32  # in all pools together
_PAST_VALUES = 2**20  # of the stimulus's features that are filtered at once
_SHORT_FILTER = 12  # lags, up to which averages of them add nothing to the single ones


@dataclass(frozen=True)
class Basis:
    """The shapes in time that a filter of the stimulus is made of."""

    shapes: Floats  # [shape, place in the past]
    blocks: Integers  # [shape]

    @classmethod
    def of(cls, lags: int, traces: int, most: int) -> "Basis":
        """Return the basis of single lags, smooth averages of them and traces.

        If that makes more than `most` shapes, the averages stand in for the single lags, and the basis may still be too
        large.
        """
        averages = tents(lags)
        whole = np.eye(lags + traces)
        is_long = lags > _SHORT_FILTER
        singles = whole[:lags], octaves(lags)
        smooth = averages @ whole[:lags], 100 + np.arange(len(averages)) // 4
        if is_long and lags + traces + len(averages) <= most:
            parts = [singles, smooth]
        elif lags <= len(averages) or (not is_long and lags + traces <= most):
            parts = [singles]
        else:
            parts = [smooth]
        parts.append((whole[lags:], np.full(traces, 200)))
        return cls(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def tents(lags: int, knots: tuple[int, ...] = ()) -> Floats:
    """Return `[tent, lag]` weights, the oldest lag first, that average over ever longer stretches of the past.

    Each tent peaks at one lag and falls to zero at its neighbours' peaks. The lags in `knots` get peaks too.
    """
    peaks = sorted({0, lags - 1, *knots, *(round(1.45**n) for n in range(30) if 1.45**n < lags - 1)})
    return np.array([np.interp(np.arange(lags)[::-1], peaks, each) for each in np.eye(len(peaks))])


def octaves(lags: int) -> Integers:
    """Label the lags with blocks: one for the newest, one for the two before it, one for the next four, and so on."""
    return np.log2(np.arange(lags, 0, -1)).astype(int)


def stimulus_terms(
    s: Floats, basis: Basis, lags: int, decays: Floats, warmup: int
) -> tuple[Floats, Integers]:
    """Return the stimulus filtered by each shape of the `basis`, and the terms' blocks. Each feature has its own."""
    terms = np.empty((s.shape[2], len(basis.blocks), len(s) * (s.shape[1] - warmup)), np.float32)
    batch = 1 + _PAST_VALUES // (basis.shapes.shape[1] * terms.shape[2])
    for first in range(0, len(terms), batch):
        pasts = pasts_of(s[..., first : first + batch], lags, decays, warmup)
        np.matmul(basis.shapes.astype(np.float32), pasts, out=terms[first : first + batch])
    return terms.reshape(-1, terms.shape[2]), (1000 * np.arange(s.shape[2])[:, None] + basis.blocks).ravel()


class HistoryTerms:
    """What the columns read of the response.

    All share the flag of the first step, and a few pools: principal components of all the columns. With `cross_shapes`,
    they also share so many tents and traces of every column's past. Each reads its own past and, where noise is shared,
    sums of the columns before it, in this step and the last.
    """

    def __init__(self, channel: LearnedChannel, trials: Trials, pools: int, cross_shapes: int = 0) -> None:
        network = channel.network
        assert isinstance(network, Glm)
        _, context, self._target = channel.encode(trials.s[:, :1], trials.x)
        self._channel = channel
        self._context = context.numpy()
        self._warmup = trials.warmup
        # The signals are the columns, and last the flag.
        signals, self._lags = network.shapes[1]
        self._decays = network.decays
        self._places = self._lags + len(self._decays)
        self._blocks = np.r_[octaves(self._lags), np.full(len(self._decays), 99)]
        flat = self._context[:, 1:, :-1].reshape(-1, signals - 1).astype(float)
        axes = np.linalg.eigh(flat.T @ flat)[1][:, ::-1][:, :pools].T
        newest = np.arange(self._places) >= self._lags - max(_POOLED_LAGS // max(pools, 1), 1)
        # The flag's traces tell the time in a trial, which means nothing after a warm-up.
        timed = (
            np.arange(self._places) < self._lags - trials.warmup if trials.warmup else np.ones_like(newest)
        )
        # For each pool, its weights on the signals and the places of its past that are read.
        self._pools = [(np.eye(signals)[-1], timed), *((np.r_[each, 0], newest) for each in axes)]
        on_places = scipy.linalg.block_diag(tents(self._lags), np.eye(len(self._decays)))
        self._cross = on_places[:cross_shapes]  # [shape, place]

    def shared(self, noise_varies: bool) -> tuple[Floats, Integers, Flags]:
        """Return the terms that all columns read, their blocks, and which the scale and shape of the noise may read."""
        pasts = self._pasts(self._context @ np.transpose([pool for pool, _ in self._pools]))
        terms = [past[used] for past, (_, used) in zip(pasts, self._pools, strict=True)]
        blocks = np.concatenate([100 * n + self._blocks[used] for n, (_, used) in enumerate(self._pools)])
        if len(self._cross):
            for signal in range(self._context.shape[2] - 1):
                terms.append(self._cross.astype(np.float32) @ self._pasts(self._context[..., [signal]])[0])
                blocks = np.r_[blocks, np.full(len(self._cross), 100 * (len(self._pools) + signal))]
        is_flag = blocks < 100
        return np.vstack(terms), blocks, is_flag if noise_varies else blocks == 0

    def own(self, noise_varies: bool) -> tuple[Floats, Integers, Flags]:
        """Return each column's own `[column, term, sample]` terms, with their blocks and marks as in `shared`."""
        terms, blocks = [self._pasts(self._context[..., :-1])], self._blocks
        shaping = (blocks == 0) | noise_varies
        if coupling := self._channel.coupling:
            now, sums = coupling.features(self._target), coupling.directions.shape[1]
            earlier = self._earlier.reshape(-1, self._context.shape[2]).astype(np.float32)
            last = torch.from_numpy(self._context @ earlier.T)
            both = torch.cat([now, last.unflatten(-1, (-1, sums))], dim=-1)[:, self._warmup :]
            terms.append(both.flatten(0, 1).permute(1, 2, 0).numpy())
            added = np.r_[octaves(sums)[::-1], 50, 60 + octaves(sums)[::-1]]
            blocks, shaping = np.r_[blocks, 100 + added], np.r_[shaping, added == 50]
        return np.concatenate(terms, axis=1) if coupling else terms[0], blocks, shaping

    def aim_coupling(self, explained: Floats) -> None:
        """Point the coupling along the main axes of the noise: what the `explained` terms and the last value leave."""
        coupling = self._channel.coupling
        assert coupling
        values = self._target.double() if self._channel.output.continuous else self._target.double().log1p()
        x = values[:, self._warmup :].flatten(0, 1).numpy()
        x, explained = x - x.mean(axis=0), explained.astype(float)
        x -= explained.T @ np.linalg.lstsq(explained @ explained.T, explained @ x)[0]
        x = x[1:] - x[:-1] * (x[1:] * x[:-1]).sum(axis=0) / np.square(x).sum(axis=0).clip(min=1e-300)
        noise = x / spread_of(x)
        axes = np.linalg.eigh(noise.T @ noise)[1][:, ::-1][:, : coupling.directions.shape[1]]
        coupling.directions.copy_(torch.from_numpy(axes * np.median(spread_of(x)) / spread_of(x)[:, None]))

    def weights(self, shared: Floats, own: Floats, owners: Integers) -> tuple[Floats, Floats]:
        """Turn `[parameter, term]` weights into those on `[parameter, signal, place]` pasts, and the coupling's."""
        found, first = np.zeros((len(owners), self._context.shape[2], self._places)), 0
        for pool, used in self._pools:
            end = first + used.sum()
            found[..., used] += pool[:, None] * shared[:, None, first:end]
            first = end
        if len(self._cross):
            found[:, :-1] += shared[:, first:].reshape(len(owners), -1, len(self._cross)) @ self._cross
        past, coupled = np.split(own, [self._places], axis=1)
        found[np.arange(len(owners)), owners] += past
        now, last = np.split(coupled, [(coupled.shape[1] + 1) // 2], axis=1)
        if last.size:
            found[..., self._lags - 1] += np.einsum("pr,prs->ps", last, self._earlier[owners])
        return found.astype(np.float32), now  # as the network holds them

    @property
    def _earlier(self) -> Floats:
        """The `[column, sum, signal]` weights by which each column sums the last values of the columns before it."""
        assert self._channel.coupling
        directions = self._channel.coupling.directions.double().numpy()
        each = np.tri(len(directions), k=-1)[:, None] * directions.T
        return np.pad(each, ((0, 0), (0, 0), (0, 1)))

    def _pasts(self, signals: Floats) -> Floats:
        return pasts_of(signals, self._lags, self._decays, self._warmup)
