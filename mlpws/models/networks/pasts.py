"""The lags and the traces of whole signals, as rows that a matrix product can read."""

from functools import cache

import numpy as np

from mlpws.core.arrays import Floats, leaky_integral

_BLOCK = 32  # steps whose traces come from one matrix product


def pasts_of(values: Floats, lags: int, decays: Floats, warmup: int = 0) -> Floats:
    """Return the `[feature, place, sample]` pasts of `[trial, time, feature]` values after a `warmup`, as float32.

    The places are the lags, the oldest first and zero before the start, and then the traces.
    """
    trials, steps, features = values.shape
    padded = np.zeros((features, trials, lags - 1 + steps), np.float32)
    padded[..., lags - 1 :] = values.transpose(2, 0, 1)
    pasts = np.empty((features, lags + len(decays), trials, steps - warmup), np.float32)
    for lag in range(lags):
        pasts[:, lag] = padded[..., lag + warmup : lag + steps]
    if len(decays):
        _write_traces(padded[..., lags - 1 :], decays, pasts[:, lags:])
    return pasts.reshape(*pasts.shape[:2], trials * (steps - warmup))


def _write_traces(signals: Floats, decays: Floats, traces: Floats) -> None:
    """Fill `traces` with the leaky integrals of the signals, scaled so that white noise gives them unit variance.

    Within a block of steps, a trace is a matrix product of the block's values and of the trace before it.
    """
    *rows, steps = signals.shape
    count = -(-steps // _BLOCK)
    whole = np.zeros((*rows, count * _BLOCK), np.float32)
    whole[..., :steps] = signals
    blocks = np.zeros((whole.size // _BLOCK, 1 + _BLOCK), np.float32)
    blocks[:, 1:] = whole.reshape(-1, _BLOCK)
    for place, decay in enumerate(decays):
        weights = _block_weights(decay)
        ends = leaky_integral((blocks[:, 1:] @ weights[1:, -1]).reshape(-1, count), decay**_BLOCK)[:, :-1]
        # A silent cell's trace would end among the subnormal numbers, which are very slow to multiply.
        blocks.reshape(-1, count, 1 + _BLOCK)[:, 1:, 0] = ends * (np.abs(ends) > 1e-12)
        traces[:, place] = (blocks @ weights).reshape(whole.shape)[..., steps - traces.shape[3] : steps]


@cache
def _block_weights(decay: float) -> Floats:
    """Return the matrix that takes the trace before a block, and the block's values, to its traces."""
    ages = np.arange(_BLOCK) - np.arange(-1, _BLOCK)[:, None]
    weights = (ages >= 0) * decay ** np.abs(ages)
    weights[1:] *= np.sqrt(1 - decay**2)
    return weights.astype(np.float32)
