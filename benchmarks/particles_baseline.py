"""Example I in the `particles` package, which needs an environment of its own. Prints particle-steps a second."""

import sys
import time

import numpy as np
import particles

COEFFICIENTS, NOISE_STD, LENGTH = np.array([0.5, -0.3, 0.2]), 0.2, 50


class ExampleOne(particles.FeynmanKac):
    def __init__(self, drive: np.ndarray, rng: np.random.Generator) -> None:
        super().__init__(len(drive))
        self.drive, self.rng = drive, rng

    def M0(self, N: int) -> np.ndarray:
        return self.M(0, np.zeros((N, 3)))

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        moved = np.empty_like(xp)
        moved[:, 0], moved[:, 1:] = xp @ COEFFICIENTS + self.rng.standard_normal(len(xp)), xp[:, :2]
        return moved

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        return -0.5 * ((self.drive[t] - 1 / (1 + np.exp(-x[:, 0]))) / NOISE_STD) ** 2


def rate(count: int, trials: int) -> float:
    rng = np.random.default_rng(0)
    drives = 1 / (1 + np.exp(-1.15 * rng.standard_normal((trials + 1, LENGTH))))
    drives += NOISE_STD * rng.standard_normal(drives.shape)
    for trial, drive in enumerate(drives):
        if trial == 1:  # the first run compiles
            started = time.perf_counter()
        particles.SMC(fk=ExampleOne(drive, rng), N=count, collect="off").run()
    return trials * LENGTH * count / (time.perf_counter() - started)


if __name__ == "__main__":
    print(rate(*map(int, sys.argv[1:])))
