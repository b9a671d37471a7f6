"""The effect of a cell's own past on its next response, with the stimulus and the other cells held as they were."""

from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Floats, spread_of
from mlpws.core.encoding import History
from mlpws.models.outputs.kinds import FEW_LEVELS, count_output, kinds_of
from mlpws.problems.series.encoding.folds import Fold, over_folds
from mlpws.problems.series.encoding.probing import Probe, reach_of, to_next_level

_LARGEST_NUDGE = 0.05  # standard deviations of a continuous response
_LEAST_SILENCE = 0.2  # the share of steps with no event, below which whole numbers are taken for readings
_MOST_BRIEF_CELLS = 4
_SURVEY_SHARE = 0.1  # of the work, that goes into finding the reach


def history_of(folds: Sequence[Fold], work: float, is_brief: bool) -> History:
    """Measure the effect for every cell. If it `is_brief`, only the few that vary most are measured.

    `work` is the number of steps that the smallest channel would get to score in each fold.
    """
    x = np.concatenate([fold.probed.x for fold in folds], axis=None).reshape(-1, folds[0].probed.x.shape[2])
    is_warped = any(fold.view.response_warp is not None for fold in folds)
    is_factor = bool(
        count_output(kinds_of(x)) and (x == x.min(axis=0)).mean() > _LEAST_SILENCE and not is_warped
    )
    surveyed = [_probe(fold, is_factor, _SURVEY_SHARE * work / fold.step_cost) for fold in folds]
    # The nudged step itself changes most, and says nothing of the memory.
    reaches = [reach_of(np.r_[0, survey[1:]]) for _, survey in surveyed]
    reach = min(int(np.median(reaches)), *(len(survey) for _, survey in surveyed))
    cells = np.argsort(-x.std(axis=0), kind="stable")
    if is_brief:
        affordable = work / (reach * folds[0].probed.x.shape[1] * folds[0].step_cost)
        cells = cells[: int(np.clip(affordable, 1, _MOST_BRIEF_CELLS))]
    effects = np.full((len(folds), x.shape[1], reach - 1), np.nan)
    for index, (fold, (probe, _)) in enumerate(zip(folds, surveyed, strict=True)):
        probe = probe.within(work / fold.step_cost / (reach * len(cells)))
        for column, cell in enumerate(np.arange(x.shape[1])[fold.view.kept]):
            if cell in cells:
                changes, nudges, values = probe.by_lag(column, reach)
                if is_factor:
                    effects[index, cell] = _factors(changes, nudges, values - x[:, cell].min())
                else:
                    effects[index, cell] = _weights(changes, nudges)
    return History(*over_folds(effects), is_factor)


def _probe(fold: Fold, is_factor: bool, steps: float) -> tuple[Probe, Floats]:
    """Choose the nudges of the response, and survey their effect. They keep to the values that a response can take."""
    x = fold.seen.x
    upward = to_next_level(x)
    if is_factor:
        probe = Probe(fold.score, fold.seen, "x", np.where(x == x.min(axis=(0, 1)), upward, 0))
        return probe, probe.survey(steps)
    is_discrete = np.array([bool(kind.step) or len(kind.values) <= FEW_LEVELS for kind in kinds_of(x)])
    small = _LARGEST_NUDGE * spread_of(x, (0, 1))
    probe = Probe(fold.score, fold.seen, "x", np.where(is_discrete, upward, small))
    return (probe, probe.survey(steps)) if is_discrete.any() else probe.gentle(steps)


def _factors(changes: Floats, nudges: Floats, counts: Floats) -> Floats:
    """Return the factor by which an added event multiplies the expected count at each later lag.

    The recorded counts are draws from the channel. Weighted by how much likelier the event makes them, they are draws
    from the channel after that event.
    """
    weights = counts[:, None] * ((nudges != 0) & ~np.isnan(changes))
    with np.errstate(invalid="ignore", over="ignore"):
        factors = (weights * np.exp(np.where(weights > 0, changes, 0))).sum(axis=0) / weights.sum(axis=0)
    return np.asarray(factors[1:])


def _weights(changes: Floats, nudges: Floats) -> Floats:
    """Return how far the next response moves for each unit of an earlier one.

    Moving a distribution up changes its log density as moving the value down does. So each lag's slope is the present
    value's, times minus its weight.
    """
    is_known = np.isfinite(changes) & (nudges != 0)
    is_known &= is_known[:, :1]
    slopes = np.divide(changes, nudges, out=np.zeros(changes.shape), where=is_known)
    with np.errstate(invalid="ignore"):
        present = is_known * (slopes[:, :1] - (is_known * slopes[:, :1]).sum(axis=0) / is_known.sum(axis=0))
        return np.asarray(-(present * slopes).sum(axis=0) / np.square(present).sum(axis=0))[1:]
