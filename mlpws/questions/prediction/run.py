"""Bounding the predictive information at each lead: choosing each fold's critic, and scoring its test pairs."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers, spread_indices
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.trials import Timing
from mlpws.io.context import Context
from mlpws.problems.series.checks.drift import independent_groups
from mlpws.problems.series.checks.verdicts import few_groups_findings
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.planning.splits import FOLDS
from mlpws.questions.prediction.contrast import Contrast
from mlpws.questions.prediction.critics import Scope, chosen_critic
from mlpws.questions.prediction.result import PredictiveInformation
from mlpws.questions.prediction.terms import Past, Terms
from mlpws.questions.prediction.timeline import Roles, Timeline
from mlpws.runtime import seeds
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.workers import in_workers
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.encoding import PredictiveTask

_BLOCK = 512  # of the test pairs, or up to twice as many. Its logarithm is the most that the bound can show.
_LEADS_A_SIDE = 5  # by default
_SHORTEST_SPAN = 4  # steps, either way, that the default leads cover
_MEMORIES = 32, 512  # the fewest and the most steps over which the response is read
_MOST_DELAYS = 16  # after which a response with many columns is compared with the stimulus
_SIGMAS = 2.0  # standard errors by which a critic has to lose on validation pairs, to be given no say
_SECONDS_A_LEAD = 0.4  # nominal ones, in all folds together
_NEAR_CEILING = 1.5  # nats below it, from which the bound falls short by several percent


class _Scored(NamedTuple):
    """The test pairs of one lead, in one fold or in all."""

    nats: Floats
    groups: Integers
    ceiling: float
    is_bent: bool


def run(
    data: Dataset, settings: JobSettings, task: PredictiveTask, context: Context
) -> PredictiveInformation:
    """Score every lead in every fold."""
    if data.is_clockwork:
        raise MlpwsError(
            "The stimulus is a fixed function of time, as a sine is, so the time alone foretells it and the response "
            "can add nothing; predictive information needs a stimulus that is at least partly random."
        )
    timeline = Timeline.of(data)
    timing = data.folds[0].timing
    leads = list(task.leads or _default_leads(timeline, timing))
    roles = {lead: timeline.roles(lead) for lead in dict.fromkeys([0, *leads])}
    by_fold = [
        (fold, {lead: own for lead, each in roles.items() if (own := each[fold])}) for fold in range(FOLDS)
    ]
    score_fold = partial(_scored_fold, Terms.of(timeline), timing, settings.seed)

    folds = []
    with (
        in_workers(score_fold, by_fold, portable_seconds=_SECONDS_A_LEAD * len(roles)) as each_fold,
        progress_bar("Predicting" if context.progress else None, FOLDS, "fold") as bar,
    ):
        for each in each_fold:
            folds.append(each)
            bar.update()
    return _summarised(data, leads, [[fold[lead] for fold in folds if lead in fold] for lead in leads])


def _default_leads(timeline: Timeline, timing: Timing) -> list[int]:
    """Return leads that go evenly back through the response's memory, and ever further ahead through the stimulus's."""
    ahead = max(2 * timing.persistence - min(timing.shift, 0), _SHORTEST_SPAN)
    behind = max(timing.shift + timing.lags, timing.persistence, _SHORTEST_SPAN)
    past = np.linspace(-min(behind, timeline.room), 0, _LEADS_A_SIDE + 1)
    future = np.geomspace(1, ahead, _LEADS_A_SIDE).clip(max=timeline.room)
    return sorted({int(each) for each in np.r_[past, future].round()})


def _scored_fold(
    terms: Terms, timing: Timing, seed: int, given: tuple[int, dict[int, Roles]]
) -> dict[int, _Scored]:
    """Choose and score the critic of each lead. The present comes first, and lends its forecasts to the others."""
    fold, roles = given
    if not roles:
        return {}
    timeline = terms.timeline
    latency = timing.shift + (timing.strongest[0] if timing.strongest else 0)
    memory = int(np.clip(2 * max(timing.memory, timing.persistence), *_MEMORIES))
    reach = max(timing.lags, _SHORTEST_SPAN)
    first = next(iter(roles))
    delays = timing.shift + spread_indices(reach, _MOST_DELAYS)
    past = cache(partial(Past.of, terms, training=roles[first].train + first, delays=delays))

    found, present = {}, None
    for lead, own in roles.items():
        stop_if_abandoned()
        rng = seeds.generator(seed, f"prediction at {lead} in fold {fold}")
        critic, validated = chosen_critic(Scope(terms, past, own, lead, latency, memory, rng, present))
        if lead == 0:
            present = critic
        contrast = Contrast.of(timeline, own.test, lead, _BLOCK, rng)
        nats = np.zeros(len(own.test)) if _has_failed(validated) else critic.scores(contrast)
        found[lead] = _Scored(nats, timeline.groups[own.test + lead], contrast.ceiling, critic.recipe.is_bent)
    return found


def _has_failed(nats: Floats) -> bool:
    """Whether a critic, by its mean nats in each validation stretch, does clearly worse than the zero of none."""
    mean, stderr = mean_and_stderr(nats, np.arange(len(nats)) * FOLDS // len(nats))
    return bool(mean + _SIGMAS * stderr < 0)


def _summarised(
    data: Dataset, leads: Sequence[int], scored: Sequence[Sequence[_Scored]]
) -> PredictiveInformation:
    """Average the test pairs of each lead, over the folds that scored any."""
    means, stderrs, all_groups = [], [], []
    findings = list(data.findings)
    for folds in scored:
        nats, groups = (
            np.concatenate([each.nats for each in folds]),
            np.concatenate([each.groups for each in folds]),
        )
        groups = independent_groups(nats, groups)
        mean, stderr = mean_and_stderr(nats, groups)
        means.append(max(float(mean), 0.0))  # zero is a lower bound too
        # A critic that says nothing has no scatter, where another might gain or lose a nat in all by chance.
        stderrs.append(float(np.hypot(stderr, 1 / len(nats))))
        all_groups.append(groups)
    findings += few_groups_findings(min(all_groups, key=np.max))
    best = int(np.argmax(means))
    ceiling = float(np.mean([each.ceiling for each in scored[best]]))
    if means[best] > max(ceiling - _NEAR_CEILING, ceiling / 2):
        cause = (
            f"This bound cannot exceed {ceiling * BITS_PER_NAT:.1f} bits on these data, and comes near that, so the "
            "truth may be much higher"
        )
        findings.append(Finding("near_ceiling", cause, numbers={"mi": means[best], "ceiling": ceiling}))
    return PredictiveInformation(
        dataset=data.name,
        simulated=data.simulated,
        leads=np.array(leads),
        bits=BITS_PER_NAT * np.array(means),
        bits_stderr=BITS_PER_NAT * np.array(stderrs),
        pairs=np.array([len(each) for each in all_groups]),
        nonlinear_share=np.array([np.mean([each.is_bent for each in folds]) for folds in scored]),
        dt=data.dt,
        is_unit_assumed=data.is_unit_assumed,
        findings=findings,
    )
