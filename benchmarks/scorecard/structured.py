"""Random recordings whose stimulus is no noise: words, rhythms, regimes, closed loops and shared clocks."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.signal
import scipy.stats

from benchmarks.scorecard.recording import Recording, entry_of, log_uniform, one_of

_STEPS, _SETTLING, _COPIES = 10_000, 200, 6


class Chain(NamedTuple):
    """The stimulus is normal about the mean of a hidden state."""

    moves: np.ndarray  # [state, next state]
    means: np.ndarray
    spreads: np.ndarray | float = 0.0


def _words(rng: np.random.Generator, lingering: float = 0.0) -> Chain:
    """A few smooth waveforms in random order. One that lingers at its steps varies in tempo."""
    count, length = rng.integers(3, 8), rng.integers(10, 24)
    sizes = length + rng.integers(6, size=count)
    firsts = sizes.cumsum() - sizes
    moves = np.roll(np.eye(sizes.sum()), 1, axis=1)
    moves[firsts - 1] = np.isin(np.arange(sizes.sum()), firsts) / count
    means = scipy.signal.lfilter([1], [1, -0.6], rng.normal(size=sizes.sum()))
    return Chain(lingering * np.eye(len(moves)) + (1 - lingering) * moves, means)


def _beats(rng: np.random.Generator) -> Chain:
    """A spike and a slow wave, as of a heart, and then a pause of random length."""
    t = np.arange(rng.integers(15, 40))
    moves = np.roll(np.eye(len(t)), 1, axis=1)
    moves[-1, [0, -1]] = (chance := rng.uniform(0.1, 0.5)), 1 - chance
    return Chain(
        moves, 3 * np.exp(-((t - 3) ** 2) / 2) - np.exp(-((t - 6) ** 2)) + np.exp(-((t - 11) ** 2) / 8)
    )


def _rhythm(rng: np.random.Generator) -> Chain:
    """A lopsided wave whose phase goes on by a random amount."""
    size, stride = 120, rng.integers(3, 9)
    moves = sum(
        chance * np.roll(np.eye(size), stride + k, axis=1) for k, chance in enumerate([0.25, 0.5, 0.25], -1)
    )
    return Chain(moves, np.exp(rng.uniform(0.3, 2) * np.sin(2 * np.pi * np.arange(size) / size)))


def _regimes(rng: np.random.Generator) -> Chain:
    """Each has a level and a loudness of its own."""
    count, leaving = rng.integers(2, 5), log_uniform(rng, 0.01, 0.06)
    moves = (1 - leaving) * np.eye(count) + leaving / count
    return Chain(moves, rng.normal(size=count), rng.uniform(0.1, 0.9, count))


CHAINS: dict[str, Callable[[np.random.Generator], Chain]] = {
    "words": _words,
    "words of varying tempo": lambda rng: _words(rng, rng.uniform(0.05, 0.3)),
    "beats": _beats,
    "rhythm": _rhythm,
    "regimes": _regimes,
}


def chain_recording(rng: np.random.Generator, chain: Chain, noise: float, steps: int = _STEPS) -> Recording:
    """A noisy copy of a chain's stimulus. Its rate comes from the forward algorithm, on this and further copies."""
    states, ladders = np.zeros((_SETTLING + steps, _COPIES), int), chain.moves.cumsum(axis=1)[:, :-1]
    for t in range(1, len(states)):
        states[t] = (rng.random((_COPIES, 1)) > ladders[states[t - 1]]).sum(axis=1)
    spreads = np.broadcast_to(chain.spreads, chain.means.shape)
    s = rng.normal(chain.means[states], spreads[states])
    x = rng.normal(s, noise)
    nats, belief = scipy.stats.norm.logpdf(x, s, noise), np.full((_COPIES, len(spreads)), 1 / len(spreads))
    widths = np.hypot(spreads, noise)
    for t, seen in enumerate(x):
        belief = (
            belief @ chain.moves * np.exp(-0.5 * ((seen[:, None] - chain.means) / widths) ** 2) / widths
            + 1e-200
        )
        nats[t] -= np.log(belief.sum(axis=1) / np.sqrt(2 * np.pi))
        belief /= belief.sum(axis=1, keepdims=True)
    return Recording(s[_SETTLING:, :1], x[_SETTLING:, :1], float(nats[_SETTLING:].mean() / np.log(2)))


def _hidden(rng: np.random.Generator) -> Recording:
    name, make = entry_of(rng, CHAINS)
    chain, scatter = make(rng), one_of(rng, [0.0, 0.03, 0.2])
    chain = chain._replace(means=scipy.stats.zscore(chain.means), spreads=np.hypot(chain.spreads, scatter))
    return replace(
        chain_recording(rng, chain, log_uniform(rng, 0.3, 0.9)), words=(name, f"scatter {scatter}")
    )


# How a source answers the last values of its target, the latest last, with some sharpness.
ANSWERS: dict[str, Callable[[np.ndarray, float], float]] = {
    "waves": lambda past, sharpness: np.sin(sharpness * past[-2]),
    "steps": lambda past, sharpness: np.floor(sharpness * past[-1] / 2) % 2,
    "notch": lambda past, sharpness: 1.5 * np.exp(-((sharpness * past[-3] / 2) ** 2)),
    "agreement": lambda past, sharpness: np.tanh(sharpness * past[-2] * past[-4]),
    "change": lambda past, sharpness: np.cos(sharpness / 2 * (past[-1] - past[-3])),
}


def loop_recording(
    rng: np.random.Generator, answer: Callable[[np.ndarray], float], own: float, steps: int = _STEPS
) -> Recording:
    """The target copies the source a step later. Only the source's `own` noise is news, which gives the rate."""
    s, x = rng.normal(0, own, steps), rng.normal(0, 0.5, steps)
    for t in range(4, steps):
        x[t] += s[t - 1]
        s[t] += answer(x[t - 4 : t])
    return Recording(s[:, None], x[:, None], float(np.log2(1 + 4 * own**2) / 2), function="transfer_entropy")


def _loop(rng: np.random.Generator) -> Recording:
    (name, answer), sharpness = entry_of(rng, ANSWERS), log_uniform(rng, 1.5, 6)
    found = loop_recording(rng, lambda past: answer(past, sharpness), log_uniform(rng, 0.2, 0.5))
    return replace(found, words=(f"loop of {name}", f"sharpness {sharpness:.1f}"))


def _noise(rng: np.random.Generator) -> Recording:
    """Two signals of one spectrum, of which the second holds the first, or nothing of it."""
    memory, gain = rng.uniform(0.2, 0.9), one_of(rng, [0, 0, 1])
    s, other = scipy.signal.lfilter([1], [1, -memory], rng.normal(size=(2, _STEPS, 1)), axis=1)
    function = one_of(rng, ["estimate", "transfer_entropy"])
    return Recording(s, gain * np.roll(s, 2) + other, gain / 2, ("noise",), function)


CLOCKS: dict[str, Callable[[np.random.Generator, np.ndarray], np.ndarray]] = {
    "drift": lambda rng, t: np.log1p(log_uniform(rng, 2, 50) * t / len(t)),
    "hum": lambda rng, t: np.sin((turn := rng.uniform(0.2, 1)) * t) + 0.4 * np.sin(3 * turn * t + 1),
    "tides": lambda rng, t: np.sin(t[:, None] / rng.uniform(15, 200, 3)).sum(axis=1),
    "triangle": lambda rng, t: scipy.signal.sawtooth(t / rng.uniform(5, 60), rng.uniform(0.1, 0.9)),
    "flashes": lambda rng, t: 1.0 * (t / rng.uniform(30, 300) % 1 < rng.uniform(0.05, 0.5)),
    "pacing": lambda rng, t: np.exp(-(t % rng.integers(30, 200)) / rng.uniform(2, 15)),
}


def draw(seed: int) -> Recording:
    rng = np.random.default_rng([seed, 2])
    recording = one_of(rng, [_hidden, _hidden, _hidden, _loop, _noise, _noise])(rng)
    if recording.words != ("noise",) and rng.random() > 0.15:
        return recording
    name, clock = entry_of(rng, CLOCKS)
    shared = log_uniform(rng, 0.7, 2.5) * scipy.stats.zscore(clock(rng, np.arange(_STEPS + 10)))[:, None]
    s, x, lag = recording.s, recording.x, rng.integers(10)
    s, x = s + s.std() * shared[10:], x + x.std() * shared[10 - lag :][:_STEPS]
    return replace(recording, s=s, x=x, words=(*recording.words, f"shared {name}"))
