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

_FORESEEN = 0.1  # the share of the variance that a near perfect forecast leaves
_LOST = 0.5  # the share that a forecast leaves once it has lost track
_ORDER = 16  # past values that a forecast reads
_MOST_TRIALS = 48  # that are forecast
_FEWEST_SWINGS = 4  # crossings of the mean that a forecast has to follow, or the stimulus is merely slow
# White noise in the forecasts' fits, as a variance. Without it, any band-limited signal could be continued for ever.
_BLUR = 1e-4
# For each change of level. A fitted law needs under this for an m-sequence, and words in random order need more.
_LEAST_BITS = 0.05


def _remedy() -> str:
    return (
        f"say which random stimuli it stands for: for an m-sequence use {Option('input', 'levels')} (random bits), "
        f"and for a sine or a chirp use {Option('input', 'spectrum')} (noise in the same band)"
    )


def deterministic_findings(data: Dataset) -> list[Finding]:
    """Say so if the stimulus is deterministic. Under a fitted law, one that the law would take for noise is refused."""
    if data.is_conditioned or data.drawn_from_input:
        return []
    train = _less_its_clock(data.folds[0].train.first_showings)
    kinds = {_foreseeable(each) for each in (train, data.overview) if each is not None} - {None}
    if not (kinds or data.is_clockwork):
        return []
    if not isinstance(data.input, FittedInput):
        return [stand_in()]
    cause = (
        "The stimulus is deterministic, as a sine or a chirp is: its own past foretells it, so it has no lasting "
        "information to convey"
    )
    if "alone" in kinds and train.warmup:
        raise MlpwsError(f"{cause}; {_remedy()}.")
    return [Finding("deterministic_stimulus", cause, _remedy())]


def _less_its_clock(trials: Trials) -> Trials:
    """Regress the clock out of the stimulus, which is random if the rest is, however large the clock may be."""
    if trials.for_law is None:
        return trials
    clock, s = (each.reshape(-1, each.shape[2]) for each in (trials.for_law, trials.s))
    weights = np.linalg.lstsq(clock - clock.mean(axis=0), s)[0]
    return replace(trials, s=trials.s - trials.for_law @ weights)


def stand_in() -> Finding:
    """Return the warning that a deterministic stimulus stands in for the random ones of a declared law."""
    cause = (
        "The stimulus is deterministic, so the result is that for the random stimuli that you declared, and is right "
        "only as far as this stimulus is typical of them"
    )
    return Finding("stand_in", cause, "name those stimuli when you quote the result")


def _foreseeable(trials: Trials) -> Literal["alone", "together"] | None:
    """Tell whether the last third of each path can be forecast from the rest, by a linear recursion.

    Returns:
        "together" if one recursion serves all paths, as for a sine. "alone" if each path needs its own, as for a
        chirp, which a fitted law would take for noise. None if any feature cannot be forecast.
    """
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
    """Continue `[trial, time]` paths beyond their `known` steps, and return the mean squared error at each horizon.

    The first errors are those of a recursion for each path, and the second those of one for all.
    """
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
    """Warn if a stimulus of a few levels is all but certain under its law, whose entropy is `nats` a step."""
    changes = (np.diff(trials.s, axis=1) != 0).any(axis=2).mean() if trials.s.shape[1] > 1 else 0
    if nats * BITS_PER_NAT >= _LEAST_BITS * changes:
        return []
    cause = (
        "The stimulus is deterministic, as an m-sequence or a square wave is: its own past foretells all but "
        f"{nats * BITS_PER_NAT:.2g} bits per step, and no more than that can be conveyed"
    )
    return [Finding("deterministic_stimulus", cause, _remedy(), {"bits": nats * BITS_PER_NAT})]
