"""Searching the unit cube for the largest value of a costly, slightly noisy function."""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.optimize

from mlpws.core.arrays import Floats

Objective = Callable[[Floats], float]


def grid_search(objective: Objective, dimensions: int, size: int) -> None:
    for point in itertools.product(np.linspace(0, 1, size), repeat=dimensions):
        objective(np.array(point))


def adaptive_search(objective: Objective, dimensions: int, evaluations: int) -> None:
    """Quadratic models in a shrinking trust region, which at first spans most of the cube. It finds one peak."""
    scipy.optimize.minimize(
        lambda point: -objective(point.clip(0, 1)),
        np.full(dimensions, 0.5),
        method="COBYQA",
        bounds=[(0, 1)] * dimensions,
        options={"maxfev": evaluations, "initial_tr_radius": 0.35, "final_tr_radius": 0.02},
    )
