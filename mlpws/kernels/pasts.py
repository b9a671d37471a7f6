"""The lags and the traces of whole signals, as rows that a matrix product can read."""

import numpy as np

from mlpws.arrays import Floats
from mlpws.kernels.compiling import compiled


def pasts_of(values: Floats, lags: int, decays: Floats, warmup: int = 0) -> Floats:
    """`[feature, place, sample]` in single precision, of `[trial, time, feature]` values after a `warmup`.

    The places are the lags, the oldest first and zero before the start, and then the traces.
    """
    trials, steps, features = values.shape
    padded = np.zeros((features, trials, lags - 1 + steps), np.float32)
    padded[..., lags - 1 :] = values.transpose(2, 0, 1)
    pasts = np.empty((features, lags + len(decays), trials, steps - warmup), np.float32)
    for lag in range(lags):
        pasts[:, lag] = padded[..., lag + warmup : lag + steps]
    if len(decays):
        _write_traces(padded, decays, pasts)
    return pasts.reshape(*pasts.shape[:2], trials * (steps - warmup))


@compiled(fastmath={"contract"})
def _write_traces(signals: Floats, decays: Floats, pasts: Floats) -> None:
    """Into the last places. White noise gives them unit variance."""
    first, skipped = pasts.shape[1] - len(decays), signals.shape[2] - pasts.shape[3]
    for feature in range(signals.shape[0]):
        for trial in range(signals.shape[1]):
            for place in range(len(decays)):
                decay, trace = decays[place], 0.0
                gain = (1 - decay * decay) ** 0.5
                for time in range(skipped):
                    trace = decay * trace + gain * signals[feature, trial, time]
                for time in range(pasts.shape[3]):
                    trace = decay * trace + gain * signals[feature, trial, skipped + time]
                    # A silent cell's trace would end among the subnormal numbers, which are very slow to multiply.
                    pasts[feature, first + place, trial, time] = trace * (abs(trace) > 1e-12)
