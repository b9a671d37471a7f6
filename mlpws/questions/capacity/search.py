"""Searching the parameters of an input, on a grid or by climbing."""

import itertools

import numpy as np
import scipy.optimize

from mlpws.core.arrays import Floats
from mlpws.models.laws.free_spectrum import CYCLES
from mlpws.models.laws.power import density_of
from mlpws.models.laws.search_family import InputFamily
from mlpws.models.laws.state_space import NotStationaryError
from mlpws.questions.capacity.result import Evaluation
from mlpws.questions.capacity.trying import Trier, best_first

_FIRST_RADIUS = 0.35  # of the search's trust region, as a share of each axis
# The optimiser moves a start that is nearer than that to an end of an axis, unless it lies on it.
_STARTS = 0.0, _FIRST_RADIUS, 0.5, 1 - _FIRST_RADIUS, 1.0


def search_grid(trier: Trier, family: InputFamily, size: int) -> list[Evaluation]:
    """Try all combinations of so many values on each axis, and return those with a rate, the best first."""
    for point in map(np.array, itertools.product(np.linspace(0, 1, size), repeat=len(family.axes))):
        trier.evaluate(point, family.values_at(point))
    return best_first(trier.evaluations)


def climb_parameters(trier: Trier, family: InputFamily, most: int) -> list[Evaluation]:
    """Climb to one peak in at `most` so many inputs, and return those with a rate, the best first."""

    def rate_at(point: Floats) -> float:
        return trier.evaluate(point, family.values_at(point))["rate_bits"] or 0.0

    start = np.full(len(family.axes), 0.5)
    # Among inputs that have no rate there is no slope to climb. A model is safest on what it was trained on.
    if not rate_at(start):
        start = _nearest_to_experiment(family)
        most -= 1
    # Quadratic models in a shrinking trust region, which at first spans most of the cube.
    scipy.optimize.minimize(
        lambda point: -rate_at(point.clip(0, 1)),
        start,
        method="COBYQA",
        bounds=[(0, 1)] * len(start),
        options={"maxfev": most, "initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": 0.02},
    )
    return best_first(trier.evaluations)


def _nearest_to_experiment(family: InputFamily) -> Floats:
    """Return the point, among those where a search can start, that is most like the experiment's input.

    If that is of another family, they are compared by their spectra.
    """
    if own := family.own_values:
        shares = [axis.share_of(value) for axis, value in zip(family.axes, own, strict=True)]
        return np.take(_STARTS, np.abs(np.subtract.outer(shares, _STARTS)).argmin(axis=1))
    wanted = density_of(family.experiment, CYCLES)

    def distance(point: Floats) -> float:
        try:
            return float(np.abs(density_of(family.process_at(point), CYCLES) - wanted).sum())
        except NotStationaryError:
            return np.inf

    # Only the first two axes are varied, since the points multiply with each.
    starts = [_STARTS if k < 2 else (0.5,) for k in range(len(family.axes))]
    return min(map(np.array, itertools.product(*starts)), key=distance)
