"""Trying inputs of a family on a channel, on a grid or by climbing, to find the one with the highest rate."""

import itertools
from typing import Any

import numpy as np
import scipy.integrate
import scipy.optimize

from mlpws.core.arrays import Floats
from mlpws.core.digests import digest
from mlpws.io.context import Context
from mlpws.io.reporting.quoting import is_quotable
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.laws.search_family import InputFamily
from mlpws.models.laws.state_space import NotStationaryError
from mlpws.problems.series.rate import secant_rates
from mlpws.questions.capacity.result import UNTRUSTED, Evaluation
from mlpws.questions.generate import Generator, Stimulus
from mlpws.runtime.progress import progress_bar
from mlpws.settings.tasks.generating import CapacityTask

_FIRST_RADIUS = 0.35  # of the search's trust region, as a share of each axis
# The optimiser moves a start that is nearer than that to an end of an axis, unless it lies on it.
_STARTS = 0.0, _FIRST_RADIUS, 0.5, 1 - _FIRST_RADIUS, 1.0


def search(
    generator: Generator, family: InputFamily, task: CapacityTask, trials: int, context: Context
) -> list[Evaluation]:
    """Return the inputs that were tried, in order, each on so many `trials`.

    Each is saved at once, so that the same job can go on from there. An input is a point of the unit cube,
    which has an axis for each of the family's parameters.
    """
    checkpoints = context.checkpoints
    done: dict[str, Evaluation] = {}
    dimensions = len(family.axes)
    total = task.grid_size**dimensions if task.search == "grid" else task.evaluations

    def rate_at(point: Floats) -> float:
        key = f"evaluation-{digest(point.round(9).tolist())}"
        row = done.get(key) or (checkpoints.load(key) if checkpoints else None)
        if row is None:
            row = _evaluate(generator, family, point, trials)
            if checkpoints:
                checkpoints.save(key, row)
        if key not in done:
            bar.update()
        done[key] = row
        return row["rate_bits"] or 0.0

    with progress_bar("Searching" if context.progress else None, total, "input") as bar:
        if task.search == "grid":
            for point in itertools.product(np.linspace(0, 1, task.grid_size), repeat=dimensions):
                rate_at(np.array(point))
        else:
            start, calls = np.full(dimensions, 0.5), task.evaluations
            # Among inputs that have no rate there is no slope to climb. A model is safest on what it was trained on.
            if not rate_at(start):
                start = _nearest_to_experiment(family, generator.source.hold)
                calls -= 1
            # Quadratic models in a shrinking trust region, which at first spans most of the cube. It finds one peak.
            scipy.optimize.minimize(
                lambda point: -rate_at(point.clip(0, 1)),
                start,
                method="COBYQA",
                bounds=[(0, 1)] * dimensions,
                options={"maxfev": calls, "initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": 0.02},
            )
    return list(done.values())


def _nearest_to_experiment(family: InputFamily, hold: float) -> Floats:
    """Return the point, among those where a search can start, whose spectrum is most like the experiment's."""

    def distance(point: Floats) -> float:
        try:
            spectra = family.spectra(point, hold)
        except NotStationaryError:
            return np.inf
        return float(
            scipy.integrate.trapezoid(np.abs(spectra["best"] - spectra["experiment"]), spectra["frequency"])
        )

    return min(map(np.array, itertools.product(_STARTS, repeat=len(family.axes))), key=distance)


def stimulus_at(family: InputFamily, point: Floats) -> Stimulus:
    """Return the input at a point of the unit cube, in frames as long as the experiment's."""
    return Stimulus(family.process_at(point), family.base.hold)


def _evaluate(generator: Generator, family: InputFamily, point: Floats, trials: int) -> Evaluation:
    """Measure the rate of one input, or say in its `status` why it has none."""
    row: dict[str, Any] = {"point": point.tolist(), **family.values_at(point)}
    row |= dict.fromkeys(("rate_bits", "rate_bits_stderr", "status", "n_trials"))
    try:
        result = generator.information(stimulus_at(family, point), trials, "search")
    except RunawayError:
        return row | {"status": "runaway"}
    except NotStationaryError:
        return row | {"status": "not stationary"}
    if not is_quotable(result):
        return row | UNTRUSTED
    curve = result.curve
    information = curve.mi
    # The plain and the pinned filter err by about as much, in opposite directions. An extrapolation has no such error.
    if curve.mi_plain is not None and curve.slope is None:
        information = (curve.mi + curve.mi_plain) / 2
    (rate,) = secant_rates(information[None], curve.step, result.rate_start or 0, generator.source.dt or 1.0)
    return row | {
        "rate_bits": float(rate),
        "rate_bits_stderr": result.rate_bits_stderr,
        "status": "ok",
        "n_trials": result.n_trials,
    }
