"""A stimulus that is not random, such as a sine, a chirp or an m-sequence.

Information is about what could have been otherwise, so such a stimulus conveys none until the user names the ensemble
that it stands for.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from mlpws.core.arrays import Floats, spread_indices, standardised
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.trials import Trials
from mlpws.models.solvers.regression import lagged
from mlpws.problems.series.dataset import Dataset
from mlpws.settings.inputs import FittedInput

# Shares of the variance that a forecast leaves: a near perfect one, and one that has lost track.
_FORESEEN, _LOST = 0.1, 0.5
_ORDER, _MOST_TRIALS, _FEWEST_SWINGS = 16, 48, 4
# White noise in the forecasts' fits, as a variance. Without it, any band-limited signal could be continued for ever.
_BLUR = 1e-4
# For each change of level. A fitted law needs under this for an m-sequence, and words in random order need more.
_LEAST_BITS = 0.05


def _remedy() -> str:
    return (
        "declare the ensemble that it stands for, such as random bits for an m-sequence "
        f"({Option('input', 'levels')}) or noise in the same band for a sine or a chirp ({Option('input', 'spectrum')})"
    )


def deterministic_findings(data: Dataset) -> list[Finding]:
    """Say so if the stimulus is deterministic. Under a fitted law, one that the law would take for noise is refused."""
    if data.is_conditioned or data.drawn_from_input:
        return []
    train = _less_its_clock(data.folds[0].train.first_showings)
    kinds = {_foreseeable(each) for each in (train, data.overview) if each is not None} - {None}
    if data.is_clockwork:
        kinds.add("together")
    if not (kinds and isinstance(data.input, FittedInput)):
        return [stand_in()] * bool(kinds)
    cause = (
        "The stimulus is deterministic, as a sine or a chirp is: its own past foretells it, so it has no lasting "
        "information to convey"
    )
    if "alone" in kinds and train.warmup:
        raise MlpwsError(f"{cause}; {_remedy()}.")
    return [Finding("deterministic_stimulus", cause, _remedy())]


def _less_its_clock(trials: Trials) -> Trials:
    """A stimulus is random if what its clock leaves of it is, however large that clock may be."""
    if trials.for_law is None:
        return trials
    clock, s = (each.reshape(-1, each.shape[2]) for each in (trials.for_law, trials.s))
    weights = np.linalg.lstsq(clock - clock.mean(axis=0), s)[0]
    return replace(trials, s=trials.s - trials.for_law @ weights)


def stand_in() -> Finding:
    cause = (
        "The stimulus is deterministic, so the result is that of the declared ensemble, and is right only as far as "
        "this stimulus is typical of it"
    )
    return Finding("stand_in", cause, "name that ensemble when you quote it")


def _foreseeable(trials: Trials) -> Literal["alone", "together"] | None:
    """Continue each path from its first two thirds: by a recursion fitted to all paths together, and to it alone."""
    paths = trials.frame_values
    paths = paths[spread_indices(len(paths), _MOST_TRIALS)][..., np.ptp(paths, axis=(0, 1)) > 0]
    known = 2 * paths.shape[1] // 3
    if not paths.size or known < 2 * _ORDER:
        return None
    for feature in np.moveaxis(standardised(paths, (0, 1)), 2, 0):
        own, shared = _forecast_errors(feature, known)
        swings = (np.diff(feature[:, known:] > 0) != 0).sum(axis=1).mean()
        is_misleading = ((own < _FORESEEN) & (shared > _LOST)).any()
        if not (is_misleading or (shared.max() < _FORESEEN and swings >= _FEWEST_SWINGS)):
            return None
    return "alone" if is_misleading else "together"


def _forecast_errors(paths: Floats, known: int) -> tuple[Floats, Floats]:
    """Their variance at each horizon."""
    rows = lagged(paths[:, :known, None], _ORDER + 1)[..., 0]
    moments = rows.mT @ rows / rows.shape[1]
    errors = []
    for products in (moments, moments.mean(axis=0, keepdims=True)):
        weights = np.linalg.solve(products[:, 1:, 1:] + _BLUR * np.eye(_ORDER), products[:, 1:, :1])[..., 0]
        forecast = paths.copy()
        for t in range(known, paths.shape[1]):
            forecast[:, t] = (
                (forecast[:, t - _ORDER : t] * weights[:, ::-1]).sum(axis=1).clip(paths.min(), paths.max())
            )
        squares = np.square(forecast - paths)[:, known:].mean(axis=0)
        errors.append(np.convolve(squares, np.ones(4) / 4, "valid"))
    return errors[0], errors[1]


def without_entropy(nats: float, trials: Trials) -> list[Finding]:
    """For a stimulus of a few levels, whose law needs so many `nats` a step."""
    changes = (np.diff(trials.s, axis=1) != 0).any(axis=2).mean() if trials.s.shape[1] > 1 else 0
    if nats * BITS_PER_NAT >= _LEAST_BITS * changes:
        return []
    cause = (
        f"The stimulus is deterministic, as an m-sequence or a square wave is: its law foretells it but for "
        f"{nats * BITS_PER_NAT:.2g} bits a step, and no more than that can be conveyed"
    )
    return [Finding("deterministic_stimulus", cause, _remedy(), {"bits": nats * BITS_PER_NAT})]
