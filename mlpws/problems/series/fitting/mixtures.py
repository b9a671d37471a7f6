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

import numpy as np

from mlpws.core.arrays import Floats, Integers, spread_indices
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.models.channels.architecture import Architecture
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.covariate_channels import covariate_channels
from mlpws.problems.series.fitting.filters import Filters
from mlpws.problems.series.fitting.further_marginals import (
    FoldParts,
    FurtherMarginals,
    Unweighed,
    first_look,
    fit_further_marginals,
    has_simple_law,
    needs_replay,
)
from mlpws.problems.series.fitting.unseen_data import race_name, served_folds, unseen_split
from mlpws.problems.series.rate import secant_steps
from mlpws.problems.series.scoring.mixing import mixing_weights
from mlpws.problems.series.scoring.onset import totals_by_part
from mlpws.problems.series.scoring.passes import ScoringPasses
from mlpws.runtime.workers import in_workers
from mlpws.search.filters.judge import FEWEST_PARTICLES
from mlpws.settings.run import Method
from mlpws.smc.exact import Marginaliser
from mlpws.smc.filter import ParticleFilter

_FEWEST_TRIALS = 8  # of validation, however long they are
_PARTICLE_SHARE = 1 / 8  # of the chosen filter's, with which the law is scored on the validation trials


@dataclass(frozen=True)
class Mixture:
    """The further marginals of one fold, and their weights beside the law's."""

    further: FurtherMarginals
    weights: Floats  # [onset or rest, term]; the law's term comes first
    table: Sequence[Standing]
    # [validation trial]; nats a step that the replay gained by the second half of its training data. It is empty unless
    # the replay is short of data.
    last_gains: Floats
    # In the same units, by how much a replay that got no weight predicts worse than the law.
    behind_law: Floats | float = 0.0

    def unsettled(self, is_law_wrong: bool) -> Floats:
        """Return the nats a step that the score would fall by, if the replay gained as much from more data again.

        It would first have to catch up with the law. But a law that is known to be wrong sets no limit.
        """
        return self.last_gains if is_law_wrong else self.last_gains - self.behind_law


def fit_mixtures(
    seen: Dataset,
    method: Method,
    firsts: Sequence[ParticleFilter],
    chosen: Filters,
    shapes: Sequence[Architecture | None],
) -> list[Mixture]:
    """Fit and weigh each fold's marginals. A fold gets a model of the response alone if it has one of the `shapes`."""
    held_out = seen.with_folds([replace(split, test=_some(split.validation)) for split in seen.folds])
    of_covariates = [first.covariate_channel for first in firsts]
    if seen.quantity == "mutual_information":
        nearer = [split.mapped(lambda part: part.with_least_lead) for split in seen.folds]
        of_covariates = covariate_channels(seen.with_folds(nearer), method)
    items = [
        FoldParts(
            seen.fold_name("marginal", fold),
            split,
            replace(first, power=power.power),
            like,
            max(power.gain, 0),
            of_covariates[fold],
        )
        for fold, (split, first, power, like) in enumerate(
            zip(held_out.folds, firsts, chosen.powers, shapes, strict=True)
        )
    ]
    noise = _folds_of_noise(seen, method.seed, items)
    items = [item._replace(may_replay=fold not in noise) for fold, item in enumerate(items)]
    # A replay scores the validation trials twice: before and after it has learned them.
    steps = (len(seen.groups) + 2 * len(held_out.groups)) * seen.length
    work = partial(fit_further_marginals, seen.without_trials, steps, method.seed)
    with in_workers(work, items, portable_seconds=0.5 * len(items)) as found:
        unweighed = list(found)
    start, _ = secant_steps(seen, method.rate_start)
    rivalled = [fold for fold, each in enumerate(unweighed) if each.marginals.replay or each.marginals.alone]
    by_law = _scores_under_law(held_out, method, chosen, rivalled, start)
    mixtures = []
    for fold, each in enumerate(unweighed):
        table = [row._replace(race=race_name("replay", [fold], len(items))) for row in each.table]
        mixtures.append(_weighed(each, by_law.get(fold), start, noise.get(fold, table)))
    return mixtures


def _scores_under_law(
    held_out: Dataset, method: Method, chosen: Filters, folds: Sequence[int], start: int
) -> dict[int, Floats]:
    """Score the validation trials of these folds under the law, as `[onset or rest, trial]` for each.

    This is the middle between the pinned and the plain value of a filter with few particles. It may be rough, since it
    only sets the weights, and with any weights the result is at most the law's own.
    """
    if not folds:
        return {}
    fold_of_row = np.repeat(np.arange(len(held_out.folds)), [len(split.test) for split in held_out.folds])
    rows = np.flatnonzero(np.isin(fold_of_row, folds))
    quick = [_with_fewer_particles(each) for each in chosen.marginalisers]
    has_particles = any(isinstance(each, ParticleFilter) for each in quick)
    subsets: dict[bool, Integers | None] = {True: rows, False: rows} if has_particles else {True: rows}
    curves = ScoringPasses(held_out, method, Context(), wants_middle=False).run_together(quick, subsets)
    middle = np.nanmean([each.information for each in curves], axis=0)
    totals = totals_by_part(middle, curves[0].steps, start)
    return {fold: totals[:, fold_of_row[rows] == fold] for fold in folds}


def _with_fewer_particles(marginaliser: Marginaliser) -> Marginaliser:
    if not isinstance(marginaliser, ParticleFilter) or marginaliser.particles <= FEWEST_PARTICLES:
        return marginaliser
    return replace(
        marginaliser, particles=max(round(_PARTICLE_SHARE * marginaliser.particles), FEWEST_PARTICLES)
    )


def _weighed(further: Unweighed, by_law: Floats | None, start: int, table: Sequence[Standing]) -> Mixture:
    """Weigh a fold's marginals against the law's scores, and drop those that get no weight."""
    if by_law is None:
        return Mixture(further.marginals, np.eye(3)[[0, 0]], table, np.zeros(0))
    length = further.validation_scores.shape[2]
    totals = totals_by_part(further.validation_scores.cumsum(axis=2), np.arange(1, length + 1), start)
    weights = np.array([mixing_weights(np.vstack(part)) for part in zip(by_law, totals, strict=True)])
    kept = replace(
        further.marginals,
        replay=further.marginals.replay if weights[:, 1].any() else None,
        alone=further.marginals.alone if weights[:, 2].any() else None,
    )
    if further.last_gains is None:
        return Mixture(kept, weights, table, np.zeros(0))
    behind_law = further.validation_scores[0].mean(axis=1) - by_law.sum(axis=0) / length
    return Mixture(kept, weights, table, further.last_gains, 0.0 if weights[1, 1] else behind_law)


def _folds_of_noise(seen: Dataset, seed: int, items: Sequence[FoldParts]) -> dict[int, list[Standing]]:
    """Find the folds that need no replay.

    Where a simple law has won, one short race decides that for several folds. The first of them gets its table.
    """
    races = [
        folds
        for folds in served_folds(seen)
        if all(has_simple_law(items[fold].first) and not needs_replay(items[fold]) for fold in folds)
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


def _some(validation: Trials) -> Trials:
    return validation[
        spread_indices(len(validation), max(POLICY.race_steps // validation.length, _FEWEST_TRIALS))
    ]
