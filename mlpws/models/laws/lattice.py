"""Autoregressive processes from their reflection coefficients, which keeps even very smooth ones stable."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.models.laws.families import companion_matrix
from mlpws.models.laws.state_space import StateSpaceProcess

# White noise that fitted laws, declared filters and spectra are taken to hold, in standard deviations of the stimulus.
# Without it, a band-limited or redundant stimulus would have no density.
FLOOR = 1e-4
_FREQUENCIES = 2**18  # at which a declared spectrum is sampled
_HIGHEST_ORDER = 256
_NEGLIGIBLE = 1e-4  # nats a step that the coefficients which are dropped may predict


def from_reflections(reflections: Floats, variance: float) -> StateSpaceProcess:
    """Return the stationary process with this variance, whose order is the number of coefficients."""
    errors = variance * np.cumprod(np.r_[1, 1 - reflections**2])
    size = max(len(reflections), 1)
    filters = np.eye(size + 1)
    for order, reflection in enumerate(reflections, 1):
        before = filters[order - 1, :order][::-1]
        filters[order, : order + 1] = np.r_[0, before[::-1]] - reflection * np.r_[before, 0]
    # Each row turns the first values into one that is uncorrelated with those before, so its inverse is a root.
    root = scipy.linalg.solve_triangular(filters[:size, :size], np.diag(np.sqrt(errors[:size])), lower=True)
    weights = -filters[size, :size][::-1]
    noise = np.diag(np.eye(size)[0] * errors[-1])
    transition = companion_matrix(weights.reshape(-1, 1, 1))
    return StateSpaceProcess(transition, noise, np.eye(1, size), stationary_root=root)


def from_spectrum(
    power: Callable[[Floats], Floats], std: float, highest_order: int = _HIGHEST_ORDER
) -> StateSpaceProcess:
    """Return the shortest AR process with this spectrum, a function of the cycles a step, over a faint floor."""
    density = power(np.fft.rfftfreq(_FREQUENCIES))
    if not density.any():
        raise MlpwsError("This spectrum is too narrow to be represented; widen it.")
    covariance = np.fft.irfft(density / density.mean() + FLOOR**2)[: highest_order + 1]
    reflections = _reflections(covariance)
    # What the coefficients from each order on would still predict, in nats a step.
    left = -0.5 * np.log1p(-(reflections**2))[::-1].cumsum()[::-1]
    return from_reflections(reflections[left > _NEGLIGIBLE], std**2)


def _reflections(autocovariance: Floats) -> Floats:
    """Find the reflection coefficients by Schur's recursion, which needs no more digits than they have."""
    forward, backward, found = autocovariance[1:], autocovariance[:-1], []
    while len(forward):
        reflection = forward[0] / backward[0]
        found.append(reflection)
        forward, backward = (forward - reflection * backward)[1:], (backward - reflection * forward)[:-1]
    return np.array(found)


def burg(train: Floats, validation: Floats, most: int) -> Iterator[tuple[float, Floats]]:
    """Yield for orders 1 to `most` the reflection coefficient by Burg's method, and the validation paths' errors.

    Paths are `[trial, time]` about zero. The errors of each order begin that many steps into a path.
    """
    # With time first, every stretch of steps lies together in memory.
    pairs = [(each.T.copy(), each.T.copy()) for each in (train, validation)]
    for _ in range(most):
        pairs = [(forward[1:], backward[:-1]) for forward, backward in pairs]
        one, other = pairs[0]
        size = np.vdot(one, one) + np.vdot(other, other)
        reflection = float(np.clip(2 * np.vdot(one, other) / size, -1 + 1e-9, 1 - 1e-9))
        for forward, backward in pairs:
            change = reflection * forward
            forward -= reflection * backward
            backward -= change
        yield reflection, pairs[1][0].T.copy()
