"""Pairs of signals whose transfer entropy is known. As a program, it writes them into a directory."""

import sys
from pathlib import Path

import numpy as np
import scipy.signal

from mlpws.core.arrays import Floats

_MEMORIES = 1, 2, 5, 10, 20  # of the linear loop, in steps
_DIMENSIONS = 1, 2, 5, 10  # of the gated copy: the signals in its source, and in its target
_SETTLING = 500  # steps that are dropped, so that the loop has forgotten its start


def linear_loop(rng: np.random.Generator, steps: int, memory: int) -> tuple[Floats, Floats, float]:
    """Return a source, a target, and the transfer entropy between them in nats a step.

    The target sums the last `memory` values of the source with alternating signs, and pushes back on it.
    """
    forward = np.r_[0, 0.7 * np.cos(np.pi * (np.arange(memory) // 2)) / memory**0.5]
    own = np.array([1, -0.4])  # the source's filter on its own past
    backward = np.array([0, -0.2])  # and on the target's
    # Solving the two equations for each signal leaves a filter on each of the two noises.
    poles = np.pad(own, (0, memory)) - np.convolve(forward, backward)
    xi, eta = rng.standard_normal((2, _SETTLING + steps))
    source = scipy.signal.lfilter([1], poles, xi) + scipy.signal.lfilter(backward, poles, eta)
    target = scipy.signal.lfilter(forward, [1], source) + eta
    gain = np.abs(np.fft.fft(forward, 4096) / np.fft.fft(own, 4096))
    return source[_SETTLING:, None], target[_SETTLING:, None], float(0.5 * np.log1p(gain**2).mean())


def gated_copy(rng: np.random.Generator, steps: int, dimension: int) -> tuple[Floats, Floats, float]:
    """Return a source, a target, and the transfer entropy between them in nats a step.

    While its last value was positive, the first target follows the first source. All the others are noise.
    """
    source, target = rng.standard_normal((2, steps, dimension))
    following = 0.9 * source[:-1, 0] + 0.19**0.5 * target[1:, 0]
    for t, value in enumerate(following):
        if target[t, 0] > 0:
            target[t + 1, 0] = value
    return source, target, -0.25 * float(np.log(0.19))


def write_signals(folder: Path, steps: int = 10_000) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, system, sizes in (("memory", linear_loop, _MEMORIES), ("dimension", gated_copy, _DIMENSIONS)):
        for size in sizes:
            s, x, truth = system(np.random.default_rng(size), steps, size)
            np.savez(
                folder / f"{name}_{size}.npz", s=s, x=x, truth=truth, memory=size if name == "memory" else 1
            )


if __name__ == "__main__":
    write_signals(Path(sys.argv[1]))
