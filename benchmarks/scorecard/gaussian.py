"""Linear Gaussian systems. Their rate is the mean over frequencies of log2 det(1 + H* N^-1 H) / 2.

H takes the white noise behind the stimulus to the response, and N is the spectrum of the response's own noise.
Every filter is a causal impulse response, and the signals are made by circular convolution.
"""

import numpy as np
import scipy.signal

from benchmarks.scorecard.recording import STEPS, Recording, entry_of, log_uniform, one_of

_LAGS = np.arange(STEPS)
_IMPULSE = 1.0 * (_LAGS == 0)


def _decay(steps: float) -> np.ndarray:
    return np.exp(-_LAGS / steps)


def _ringing(rng: np.random.Generator) -> np.ndarray:
    return _decay(log_uniform(rng, 5, 30)) * np.sin(rng.uniform(0.1, 1) * (_LAGS + 1))


def _low_pass(rng: np.random.Generator) -> np.ndarray:
    design = scipy.signal.butter(one_of(rng, [2, 3, 4]), log_uniform(rng, 0.1, 0.5), output="sos")
    return scipy.signal.sosfilt(design, _IMPULSE)


def _two_lobes(rng: np.random.Generator) -> np.ndarray:
    fast, slow = (_LAGS * _decay(steps) for steps in log_uniform(rng, 1, 4) * np.array([1, 2]))
    return fast / fast.sum() - rng.uniform(0.4, 0.9) * slow / slow.sum()


def _adapting(rng: np.random.Generator) -> np.ndarray:
    average = _decay(log_uniform(rng, 3, 30))
    return _IMPULSE - rng.uniform(0.7, 1) * average / average.sum()


STIMULI = {
    "white": lambda rng: _IMPULSE,
    "smooth": lambda rng: _decay(log_uniform(rng, 2, 30)),
    "resonant": _ringing,
    "low-pass": _low_pass,
    "of two speeds": lambda rng: _decay(1.5) + 0.2 * _decay(log_uniform(rng, 20, 80)),
}
KERNELS = {
    "instant": lambda rng: _IMPULSE,
    "leaky": lambda rng: _decay(log_uniform(rng, 2, 40)),
    "adapting": _adapting,
    "ringing": _ringing,
    "two-lobed": _two_lobes,
    "with an echo": lambda rng: _IMPULSE + rng.uniform(0.4, 0.9) * (rng.integers(5, 30) == _LAGS),
}


def linear_system(rng: np.random.Generator) -> Recording:
    (stimulus, colour), (kernel, shape) = entry_of(rng, STIMULI), entry_of(rng, KERNELS)
    features, cells = one_of(rng, [1, 1, 1, 2, 3]), one_of(rng, [1, 1, 1, 2, 6, 20])
    source, noise = _transfer(colour(rng)), _transfer(_decay(one_of(rng, [0.01, 1.5, 8])))
    kernels = np.stack([_transfer(shape(rng)) for _ in range(features)], axis=1)
    weights = rng.normal(size=(cells, features)) * log_uniform(rng, 0.5, 4) / (features**2 * cells) ** 0.25
    noise_root = np.linalg.cholesky(np.eye(cells) + (cells > 1) * np.outer(*[rng.random(cells)] * 2))

    def white(columns: int) -> np.ndarray:
        return np.fft.rfft(rng.normal(size=(STEPS, columns)), axis=0)

    s = source[:, None] * white(features)
    x = (kernels * s) @ weights.T + noise[:, None] * white(cells) @ noise_root.T
    whitened = np.linalg.solve(noise_root, weights) * (kernels * (source / noise)[:, None])[:, None]
    truth = np.log2(1 + np.linalg.svd(whitened, compute_uv=False) ** 2).sum(axis=1).mean() / 2
    words = stimulus, kernel, f"{features} to {cells}"
    return Recording(np.fft.irfft(s, axis=0), np.fft.irfft(x, axis=0), float(truth), words)


def _transfer(impulse_response: np.ndarray) -> np.ndarray:
    """Scaled to keep the variance of white noise."""
    return np.fft.rfft(impulse_response / np.linalg.norm(impulse_response))
