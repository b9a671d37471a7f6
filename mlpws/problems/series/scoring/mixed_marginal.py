"""The marginal as a mixture, so that it does not rest on one law of the stimulus.

A poor channel only loses information, but a poor marginal invents it: whatever Z fails to foresee in a response is
credited to the stimulus. So Z is the best predictor that validation trials can mix from three:

    Z = w1 Z_law + w2 Z_replay + w3 R

Z_law is the channel's mean over the law, Z_replay its mean over the replayed training stimulus, and R a model of the
response alone. The onset of a trial and its rest have weights of their own, since R cannot know what the stimulus of
the warm-up foretells. In either part, the mixture counts only if it predicts the test trials better than Z_law does.
So the result never exceeds the law's own, and is a bound whenever that is one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers, spread_indices
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.models.channels.architecture import Architecture
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.filters import Filters
from mlpws.problems.series.fitting.further_marginals import (
    FoldParts,
    FurtherMarginals,
    first_look,
    fit_candidates,
    has_simple_law,
)
from mlpws.problems.series.fitting.unseen_data import race_name, served_folds, unseen_split
from mlpws.problems.series.rate import secant_steps
from mlpws.problems.series.scores import Scores
from mlpws.problems.series.scoring.mixing import mixed, mixing_weights
from mlpws.problems.series.scoring.passes import ScoringPasses
from mlpws.runtime.workers import in_workers
from mlpws.settings.run import Method
from mlpws.smc.exact import Marginaliser
from mlpws.smc.filter import ParticleFilter

_FEWEST_TRIALS = 8  # of validation, however long they are


@dataclass(frozen=True)
class Mixture:
    """The further marginals of one fold, and their weights beside the law's."""

    further: FurtherMarginals
    weights: Floats  # [onset or rest, term]; the law's term comes first
    table: Sequence[Standing]
    # [validation trial]; nats a step that the score would fall by if the replay gained as much from more data again.
    # It is empty unless the replay is short of data.
    unsettled: Floats


class Mixed(NamedTuple):
    """Scores against the mixture, and what it has changed."""

    scores: Scores
    shares: Floats  # [term]; the mean weights, in the part of a trial where the mixture did most
    lowered: Floats  # [trial, duration]; nats under the law's own score


def fit_mixtures(
    seen: Dataset,
    method: Method,
    firsts: Sequence[ParticleFilter],
    chosen: Filters,
    shapes: Sequence[Architecture | None],
    context: Context,
) -> list[Mixture]:
    """Fit and weigh each fold's marginals. A fold gets a model of the response alone if it has one of the `shapes`."""
    held_out = seen.with_folds([replace(split, test=_some(split.validation)) for split in seen.folds])
    items = [
        FoldParts(seen.fold_name("marginal", fold), split, replace(first, power=power), like)
        for fold, (split, first, power, like) in enumerate(
            zip(held_out.folds, firsts, chosen.powers, shapes, strict=True)
        )
    ]
    noise = _folds_of_noise(seen, method.seed, items)
    items = [item._replace(may_replay=fold not in noise) for fold, item in enumerate(items)]
    work = partial(fit_candidates, seen.without_trials, len(seen.groups) * seen.length, method.seed)
    with in_workers(work, items, portable_seconds=0.5 * len(items)) as found:
        candidates = list(found)
    passes = ScoringPasses(held_out, method, replace(context.quiet(), checkpoints=None))
    start, _ = secant_steps(seen, method.rate_start)
    folds = np.repeat(np.arange(len(items)), [len(split.test) for split in held_out.folds])

    def law_scores(filters: Sequence[Marginaliser], wanted: Sequence[int]) -> dict[int, Floats]:
        """Score the validation trials of these folds under the law, as `[onset or rest, trial]` for each."""
        if not len(rows := np.flatnonzero(np.isin(folds, wanted))):
            return {}
        curves = passes.run(filters, pinned=True, subset=rows)
        totals = _totals(curves.information, curves.steps, start)
        return {fold: totals[:, folds[rows] == fold] for fold in wanted}

    def weigh(fold: int, credit: float = 0.0) -> Floats:
        further = candidates[fold].validation_scores + np.array([0, credit])[:, None, None]
        totals = _totals(further.cumsum(axis=2), np.arange(1, seen.length + 1), start)
        return np.array([mixing_weights(np.vstack(each)) for each in zip(by_law[fold], totals, strict=True)])

    contested = [
        fold for fold, each in enumerate(candidates) if each.marginals.replay or each.marginals.alone
    ]
    by_law = law_scores(chosen.marginalisers, contested)
    weights = {fold: weigh(fold) for fold in contested}
    tempered = [fold for fold in contested if chosen.powers[fold] < 1 and weights[fold][:, 2].any()]
    credits = dict[int, float]()
    for fold, untempered in law_scores(chosen.untempered, tempered).items():
        credits[fold] = max(float((by_law[fold] - untempered).sum(axis=0).mean()) / seen.length, 0)
        weights[fold] = weigh(fold, credits[fold])

    mixtures = []
    for fold, each in enumerate(candidates):
        own = weights.get(fold, np.eye(3)[[0, 0]])
        further = replace(
            each.marginals,
            replay=each.marginals.replay if own[:, 1].any() else None,
            alone=each.marginals.alone if own[:, 2].any() else None,
            credit=credits.get(fold, 0.0),
        )
        unsettled = np.zeros(0) if each.last_gains is None else each.last_gains
        if each.last_gains is not None and not own[1, 1]:
            # It would first have to catch up with the law.
            unsettled = (
                unsettled - each.validation_scores[0].mean(axis=1) + by_law[fold].sum(axis=0) / seen.length
            )
        name = race_name("replay", [fold], len(items))
        table = noise.get(fold, [row._replace(race=name) for row in each.table])
        mixtures.append(Mixture(further, own, table, unsettled))
    return mixtures


def _folds_of_noise(seen: Dataset, seed: int, items: Sequence[FoldParts]) -> dict[int, list[Standing]]:
    """The folds that need no replay. Where a simple law has won, one short race decides that for several folds.

    The first of them gets that race's table.
    """
    races = [
        folds for folds in served_folds(seen) if all(has_simple_law(items[fold].first) for fold in folds)
    ]
    looked = [items[folds[0]]._replace(split=unseen_split(seen, folds)) for folds in races]
    noise = dict[int, list[Standing]]()
    work = partial(first_look, seen.without_trials, seed)
    with in_workers(work, looked, portable_seconds=0.3 * len(looked)) as found:
        for folds, (has_structure, table) in zip(races, found, strict=True):
            if not has_structure:
                noise |= {fold: [] for fold in folds}
                noise[folds[0]] = [row._replace(race=race_name("replay", folds, len(items))) for row in table]
    return noise


def against_mixtures(seen: Dataset, method: Method, mixtures: Sequence[Mixture], scores: Scores) -> Mixed:
    """Turn the test trials' `scores` against the law into those against the mixture."""
    scores = replace(scores, table=[*scores.table, *(row for each in mixtures for row in each.table)])
    unchanged = Mixed(scores, np.eye(3)[0], np.zeros(scores.information.shape))
    if not any(each.weights[:, 1:].any() for each in mixtures):
        return unchanged
    items = [(each.further, split.test) for each, split in zip(mixtures, seen.folds, strict=True)]
    seconds = sum(1.0 for each in mixtures if each.further.replay)
    with in_workers(lambda item: item[0].step_scores(item[1]), items, portable_seconds=seconds) as found:
        further = np.concatenate(list(found), axis=1).cumsum(axis=2)
    weights = np.repeat([each.weights for each in mixtures], [len(test) for _, test in items], axis=0)
    start, _ = secant_steps(seen, method.rate_start)
    steps, every_step = scores.durations, np.arange(1, seen.length + 1)

    def lowering(by_law: Floats, steps: Integers) -> list[Floats]:
        """By how much the onset's mixture and the rest's each lower these curves."""
        curves = np.concatenate([by_law[None], further[..., steps - 1]])
        return [
            part[0] - mixed(part, weights[:, index].T[..., None])
            for index, part in enumerate(_parts(curves, steps, start))
        ]

    by_part = np.array(lowering(scores.information, steps))
    gains, by_law = by_part[..., -1].mean(axis=1), _totals(scores.information, steps, start).mean(axis=1)
    # Information is never negative, so what lies below zero is the channel's loss and no fault of the law.
    counted = np.divide(np.minimum(gains, by_law).clip(min=0), gains, out=np.zeros(2), where=gains > 0)
    if not counted.any():
        return unchanged
    lowered, local, columns = np.tensordot(counted, by_part, 1), scores.local, dict(scores.columns)
    if local is not None:
        by_step = np.tensordot(counted, lowering(local.cumsum(axis=1), every_step), 1)
        local = local - np.diff(by_step, axis=1, prepend=0)
    if "mi_plain" in columns:
        columns["mi_plain"] = columns["mi_plain"] - lowered.mean(axis=0)
    scores = replace(scores, information=scores.information - lowered, local=local, columns=columns)
    return Mixed(scores, weights[:, (counted * gains).argmax()].mean(axis=0), lowered)


def _some(validation: Trials) -> Trials:
    return validation[
        spread_indices(len(validation), max(POLICY.race_steps // validation.length, _FEWEST_TRIALS))
    ]


def _parts(curves: Floats, steps: Integers, start: int) -> tuple[Floats, Floats]:
    """Split `[..., duration]` curves into what the steps up to `start` add, and what the later ones do."""
    at_start = curves[..., steps == start] if start else np.zeros_like(curves[..., :1])
    with np.errstate(invalid="ignore"):
        # The curve of a missing marginal stays infinite.
        rest = np.where(np.isinf(curves), np.inf, np.where(steps > start, curves - at_start, 0))
    return np.where(steps > start, at_start, curves), rest


def _totals(curves: Floats, steps: Integers, start: int) -> Floats:
    """The nats in the whole onset and in the whole rest of each curve, `[onset or rest, ...]`."""
    return np.array([each[..., -1] for each in _parts(curves, steps, start)])
