"""Scoring the test trials against the mixed marginal, which `fitting/mixtures.py` describes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.further_marginals import (
    REPLAY,
    RESPONSE_ALONE,
)
from mlpws.problems.series.fitting.mixtures import Mixture
from mlpws.problems.series.rate import secant_steps
from mlpws.problems.series.scores import Scores
from mlpws.problems.series.scoring.mixing import mixed, with_floor
from mlpws.problems.series.scoring.onset import onset_and_rest, totals_by_part
from mlpws.runtime.workers import in_workers
from mlpws.settings.run import Method


class Mixed(NamedTuple):
    """Scores against the mixture, and what it has changed."""

    scores: Scores
    shares: Floats  # [term]; the mean weights, in the part of a trial where the mixture did most
    lowered: Floats  # [trial, duration]; nats under the law's own score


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
        """Return by how much the onset's mixture and the rest's each lower these curves."""
        curves = np.concatenate([by_law[None], further[..., steps - 1]])
        return [
            part[0] - mixed(with_floor(part), weights[:, index].T[..., None])
            for index, part in enumerate(onset_and_rest(curves, steps, start))
        ]

    by_part = np.array(lowering(scores.information, steps))
    gains, by_law = (
        by_part[..., -1].mean(axis=1),
        totals_by_part(scores.information, steps, start).mean(axis=1),
    )
    # Information is never negative, so what lies below zero is the channel's loss and no fault of the law.
    counted = np.divide(np.minimum(gains, by_law).clip(min=0), gains, out=np.zeros(2), where=gains > 0)
    if not counted.any():
        return unchanged
    for term, part in enumerate((REPLAY, RESPONSE_ALONE), 1):
        if weights[..., term].any():
            part.note_use()
    lowered, local, columns = np.tensordot(counted, by_part, 1), scores.local, dict(scores.columns)
    if local is not None:
        by_step = np.tensordot(counted, lowering(local.cumsum(axis=1), every_step), 1)
        local = local - np.diff(by_step, axis=1, prepend=0)
    if "mi_plain" in columns:
        columns["mi_plain"] = columns["mi_plain"] - lowered.mean(axis=0)
    scores = replace(scores, information=scores.information - lowered, local=local, columns=columns)
    return Mixed(scores, weights[:, (counted * gains).argmax()].mean(axis=0), lowered)
