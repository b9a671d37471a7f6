"""Cells that follow one Markov drive and their own past. The forward algorithm gives P(x), and so the rate.

A smooth drive is put on a fine grid for that. The rate is a mean over fresh trials, and is good to about 1%.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.signal
import scipy.special
import scipy.stats

from benchmarks.scorecard.recording import STEPS, Recording, entry_of, log_uniform, one_of

_SETTLING, _SCORED, _CELL_TRIALS = 60, 300, 400


class Drive(NamedTuple):
    values: np.ndarray  # of its states
    transition: np.ndarray
    draw: Callable[[int, int], np.ndarray]  # `[time, trial]` values
    shown: Callable[[np.ndarray], np.ndarray]  # the stimulus that holds just what the drive does


def _smooth(rng: np.random.Generator, is_integrated: bool = False) -> Drive:
    keep, grid = np.exp(-1 / log_uniform(rng, 0.4, 20)), np.linspace(-4.8, 4.8, 97)
    spread = np.sqrt(1 - keep**2)

    def draw(steps: int, trials: int) -> np.ndarray:
        kicks = rng.normal(size=(steps, trials)) * np.r_[1, np.full(steps - 1, spread)][:, None]
        return scipy.signal.lfilter([1], [1, -keep], kicks, axis=0)

    transition = scipy.special.softmax(-0.5 * ((grid - keep * grid[:, None]) / spread) ** 2, axis=1)
    return Drive(grid, transition, draw, lambda u: u - is_integrated * keep * np.roll(u, 1, axis=0))


def _chain(rng: np.random.Generator, values: np.ndarray, transition: np.ndarray) -> Drive:
    def draw(steps: int, trials: int) -> np.ndarray:
        states, ends = [rng.integers(len(values), size=trials)], transition.cumsum(axis=1)[:, :-1]
        for uniform in rng.random((steps - 1, trials, 1)):
            states.append((uniform > ends[states[-1]]).sum(axis=1))
        return values[np.array(states)]

    return Drive(values, transition, draw, lambda u: u)


def _levels(rng: np.random.Generator) -> Drive:
    count, stay = one_of(rng, [2, 3, 4, 7]), one_of(rng, [0.0, 0.6, 0.9])
    return _chain(rng, np.linspace(-1.4, 1.4, count), stay * np.eye(count) + (1 - stay) / count)


def _cycle(rng: np.random.Generator) -> Drive:
    """Levels that come in a fixed order, each for a random time."""
    count, leave = one_of(rng, [3, 5]), rng.uniform(0.15, 0.5)
    transition = (1 - leave) * np.eye(count) + leave * np.roll(np.eye(count), 1, axis=1)
    return _chain(rng, np.linspace(-1.4, 1.4, count), transition)


def _reversals(rng: np.random.Generator) -> Drive:
    """The drive says whether a stimulus of random signs has just changed, which no linear filter sees."""
    return _chain(rng, np.array([-1.0, 1.0]), np.full((2, 2), 0.5))._replace(shown=lambda u: u.cumprod(0))


DRIVES = {
    "smooth": _smooth,
    "integrated white": lambda rng: _smooth(rng, is_integrated=True),
    "levels": _levels,
    "a cycle": _cycle,
    "reversals": _reversals,
}
_DRIVE_CHANCES = 0.35, 0.3, 0.2, 0.08, 0.07
TUNINGS = {
    "straight": lambda u: u,
    "saturating": lambda u: 1.4 * scipy.special.erf(u),
    "rectifying": lambda u: 1.5 * np.maximum(u, 0) - 0.6,
    "U-shaped": lambda u: 2 * np.log(np.cosh(u)) - 0.8,
    "bell-shaped": lambda u: 3 / (1 + 2 * u**2) - 1.8,
}
# From a cell's tuned drive y and a fading trace of its own responses, to a distribution and its arguments.
NOISES: dict[str, Callable[[np.ndarray, np.ndarray], tuple[Any, ...]]] = {
    "normal": lambda y, past: (scipy.stats.norm, y, 0.6),
    "heavy-tailed": lambda y, past: (scipy.stats.t, 3, y, 0.45),
    "sharp-peaked": lambda y, past: (scipy.stats.laplace, y, 0.5),
    "multiplicative": lambda y, past: (scipy.stats.gamma, 4, 0, np.exp(y) / 4),
    "coded in the variance": lambda y, past: (scipy.stats.norm, 0, np.exp(0.7 * y)),
    "with gain control": lambda y, past: (scipy.stats.norm, 1.5 * y / (1 + past**2), 0.6),
    "counts": lambda y, past: (scipy.stats.poisson, np.exp(y - 0.5)),
    "bursty counts": lambda y, past: (scipy.stats.nbinom, 2, scipy.special.expit(0.7 - y)),
    "counts out of five": lambda y, past: (scipy.stats.binom, 5, scipy.special.expit(y)),
    "refractory spikes": lambda y, past: (scipy.stats.bernoulli, scipy.special.expit(2 * y - 2 - 9 * past)),
}


def driven_system(rng: np.random.Generator) -> Recording:
    name = str(rng.choice(list(DRIVES), p=_DRIVE_CHANCES))
    drive, (tuning, tune), (noise, law) = DRIVES[name](rng), entry_of(rng, TUNINGS), entry_of(rng, NOISES)
    cells, fading = one_of(rng, [1, 1, 1, 1, 2, 6, 20]), np.exp(-1 / log_uniform(rng, 1, 4))
    slopes, offsets = rng.choice([-1, 1], cells), rng.uniform(-0.7, 0.7, cells)
    gains = rng.uniform(0.7, 1.2, cells) * cells**-0.25

    def tuned(u: np.ndarray) -> np.ndarray:
        return gains * tune(slopes * u[..., None] + offsets)

    def respond(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The responses, and the trace of the past before each."""
        y = tuned(u)
        x, past = np.zeros_like(y), np.zeros((len(y) + 1, *y.shape[1:]))
        for t in range(len(y)):
            family, *arguments = law(y[t], past[t])
            x[t] = family.rvs(*arguments, size=y[t].shape, random_state=rng)
            past[t + 1] = fading * past[t] + (1 - fading) * x[t]
        return x, past

    def log_likelihood(x: np.ndarray, y: np.ndarray, past: np.ndarray) -> np.ndarray:
        family, *arguments = law(y, past)
        return getattr(family, "logpmf" if hasattr(family, "logpmf") else "logpdf")(x, *arguments).sum(-1)

    u = drive.draw(_SETTLING + _SCORED, max(_CELL_TRIALS // cells, 50))
    (x, past), on_states, bits = respond(u), tuned(drive.values), []
    belief = np.full((u.shape[1], len(drive.values)), 1 / len(drive.values))
    for t in range(len(u)):
        true = log_likelihood(x[t], tuned(u[t]), past[t])[:, None]
        joint = belief * np.exp(log_likelihood(x[t, :, None], on_states, past[t, :, None]) - true)
        bits.append(-np.log2(joint.sum(axis=1)))
        belief = joint / joint.sum(axis=1, keepdims=True) @ drive.transition
    u = drive.draw(STEPS, 1)
    words = name, tuning, noise, f"1 to {cells}"
    return Recording(drive.shown(u), respond(u)[0][:, 0], float(np.mean(bits[_SETTLING:])), words)
