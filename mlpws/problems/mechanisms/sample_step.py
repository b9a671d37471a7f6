"""Choosing the step at which Langevin equations are integrated for their samples, on a few trials of their own.

The exact filter may need a shorter step still, which `fit.py` chooses by the information.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.equations import Equations
from mlpws.models.laws.drive import Drive
from mlpws.problems.mechanisms.equations import MOST_STEPS, EquationPaths, check_finite, is_moderate

PILOT_TRIALS = 32
_CLOSE = 0.02  # the share of a variable's spread by which halving the step may change its statistics


def chosen_halvings(
    equations: Equations,
    burn_in: int,
    times: Floats,
    key: Sequence[int],
    drive: Drive | None,
    longest: float | None,
) -> int:
    """Return how often dt is halved: down to the `longest` step, or else until the samples' statistics stay the same.

    The pilot trials on which that is judged have the inputs of the `drive`, and also show whether an equation diverges.
    """
    dt, samples = float(times[0]), burn_in + len(times)
    most = max(math.floor(math.log2(MOST_STEPS / max(burn_in, len(times)))), 0)
    pilot = EquationPaths(
        equations=equations,
        halvings=0 if longest is None else max(math.ceil(math.log2(dt / longest) - 1e-9), 0),
        key=key,
        starts=np.tile(equations.links.initial, (PILOT_TRIALS, 1)),
        times=dt * np.arange(1, samples + 1),
        drive=drive and replace(drive, during=np.concatenate([drive.before, drive.during], axis=1)),
    )
    shorter = f"lower {Option('dataset.duration')} and {Option('dataset.burn_in')}"
    if pilot.halvings > most:
        raise MlpwsError(
            f"That is more than {MOST_STEPS:,} steps a trial; raise {Option('dataset.step')}, or {shorter}."
        )
    coarse, fine = None, _pilot_samples(pilot, is_last=longest is not None or not most)
    changes = np.full(len(equations.links.species), np.inf if longest is None and most else 0.0)
    while changes.max() > _CLOSE and pilot.halvings < most:
        pilot = pilot.halved(1)
        coarse, fine = fine, _pilot_samples(pilot, is_last=pilot.halvings == most)
        if coarse is not None and fine is not None:
            changes = _changes(coarse, fine)
    assert fine is not None
    _check_bounded(pilot, fine)
    if changes.max() > _CLOSE:
        which = (
            f"The variable {pilot.links.species[changes.argmax()]}" if coarse is not None else "Some variable"
        )
        raise MlpwsError(
            f"{which} is too fast to follow: it still depends on the step at {pilot.step:.2g} s; {shorter}, or set "
            f"{Option('dataset.step')}."
        )
    return pilot.halvings


def _pilot_samples(pilot: EquationPaths, is_last: bool) -> Floats | None:
    """Return the samples of all variables, or None if they overflow and a shorter step may still cure that."""
    parts = []
    for trials in pilot.blocks:
        values = pilot.integrated(trials)
        if is_last:
            check_finite(pilot, values)
        elif not is_moderate(values).all():
            return None
        parts.append(pilot.sampled(trials, values).copy())
    return np.concatenate(parts)


def _changes(coarse: Floats, fine: Floats) -> Floats:
    """Return for each variable by how much its statistics surely differ between two sets of samples.

    They are its mean, its spread, and the spread of its changes from one sample to the next, over those spreads.
    """
    moved = [np.diff(each, axis=1, prepend=each[:, :1]) for each in (coarse, fine)]
    centre, spread = fine.mean(axis=(0, 1)), fine.std(axis=(0, 1))
    jitter = np.sqrt(np.square(moved[1]).mean(axis=(0, 1)))
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        differences = [
            (fine - coarse) / spread,
            (np.square(fine - centre) - np.square(coarse - centre)) / (2 * spread**2),
            (np.square(moved[1]) - np.square(moved[0])) / (2 * jitter**2),
        ]
        of_trials = np.array([each.mean(axis=1) for each in differences])
        sure = np.abs(of_trials.mean(axis=1)) - 2 * of_trials.std(axis=1, ddof=1) / math.sqrt(len(fine))
        # A step that is too long can throw a single trial far out, which no standard error allows for.
        strays = np.abs(coarse - centre).max(axis=(0, 1)) / np.abs(fine - centre).max(axis=(0, 1)) > 10
    return np.where(strays, np.inf, np.nan_to_num(sure.max(axis=0)))


def _check_bounded(pilot: EquationPaths, samples: Floats) -> None:
    """Raise an MlpwsError if a variable grows exponentially, too slowly to overflow.

    Its distance from where it began then more than doubles in each quarter of the time, which no power of the time up
    to the square does.
    """
    if samples.shape[1] < 4:
        return
    distances = np.abs(samples - pilot.starts[:, None]).mean(axis=0)
    quarters = np.array([each.max(axis=0) for each in np.array_split(distances, 4)])
    is_growing = (quarters[1:] > 2 * quarters[:-1]).all(axis=0)
    if is_growing.any():
        variable = is_growing.argmax()
        raise MlpwsError(
            f"The equation of {pilot.links.species[variable]} diverges: it grows exponentially, by "
            f"{quarters[-1, variable]:.2g} in {pilot.duration:g} s; check the signs in its drift, or if it settles "
            f"later, raise {Option('dataset.burn_in')}."
        )
