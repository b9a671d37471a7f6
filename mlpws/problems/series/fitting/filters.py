"""Choosing each fold's particle filter and its channel's power, on validation trials."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.models.channels.learned import Learned
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.unseen_data import race_name, served_folds, unseen_split
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.workers import in_workers
from mlpws.search.filters.judge import FEWEST_PARTICLES, FilterJudge, in_pieces
from mlpws.search.filters.power import PowerChoice, power_race
from mlpws.search.filters.race import FilterChoice, filter_race, for_another_fold
from mlpws.search.filters.twists import TwistFitter
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing, Scheme
from mlpws.settings.trainer import TrainerSettings
from mlpws.smc.exact import Marginaliser, exact_instead
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.proposal import Proposal
from mlpws.training.devices import device_for

# A CPU's block of particles fits its cache. A GPU takes so many at once, in 0.4 GB for the paper's largest network.
_GPU_BLOCKS = 4


class Filters(NamedTuple):
    """How each fold's channel is marginalised over its law."""

    marginalisers: list[Marginaliser]
    powers: list[PowerChoice]  # to which the channels are raised
    table: Sequence[Standing] = ()


class _Setup(NamedTuple):
    """What a worker has chosen for a filter. Its channel and its law stay the caller's own, and not copies."""

    scheme: Scheme
    particles: int
    proposal: Proposal | None

    @classmethod
    def of(cls, chosen: ParticleFilter) -> "_Setup":
        return cls(chosen.scheme, chosen.particles, chosen.proposal)


class _FoldWork(NamedTuple):
    """What is left to do for a fold once the races among filters are over."""

    particle_filter: ParticleFilter
    follows: (
        tuple[FilterChoice, TwistFitter] | None
    )  # the choice of another fold, which it has to fit to its channel
    validation: Trials | None  # for its power: the fold's own, which its learned channel was not fitted to
    key: Sequence[int]


def chosen_filters(
    data: Dataset, method: Method, firsts: Sequence[ParticleFilter], context: Context
) -> Filters:
    """Choose what the `smc` settings leave open: an exact marginal or a filter, its particles, and the power."""
    smc = method.smc
    if not isinstance(smc, Bracketing):
        return Filters([_on_device(each, method.trainer) for each in firsts], [PowerChoice()] * len(firsts))
    filters, exact_folds = list(firsts), set[int]()
    for fold, split in enumerate(data.folds):
        if smc.allows_exact and exact_instead(filters[fold], split.test):
            exact_folds.add(fold)
        else:
            filters[fold] = _on_device(filters[fold], method.trainer)
    races = [[fold for fold in folds if fold not in exact_folds] for folds in served_folds(data)]
    races = [folds for folds in races if folds]
    with progress_bar("Choosing the filter" if context.progress and races else None, 1, "step") as bar:
        choices = _race_filters(data, method.seed, smc, filters, races)
        follows = {fold: choice for folds, choice in zip(races, choices, strict=True) for fold in folds[1:]}
        powers = _finish_folds(data, method.seed, smc.tempering, filters, follows)
        bar.update()

    table, marginalisers = list[Standing](), list[Marginaliser]()
    for folds, choice in zip(races, choices, strict=True):
        table += [row._replace(race=race_name("filter", folds, len(filters))) for row in choice.table]
    for fold, (each, power) in enumerate(zip(filters, powers, strict=True)):
        table += [row._replace(race=race_name("power", [fold], len(filters))) for row in power.table]
        exact = exact_instead(each, data.folds[fold].test) if fold in exact_folds else None
        marginalisers.append(exact or each)
    return Filters(marginalisers, powers, table)


def _race_filters(
    data: Dataset, seed: int, smc: Bracketing, filters: list[ParticleFilter], races: list[list[int]]
) -> list[FilterChoice]:
    """Run each race with the channel of its first fold, and put the winner in that fold's place in `filters`."""
    items = [(_judge(data, seed, smc, folds), _twists(data, seed, filters, folds[0])) for folds in races]
    race = partial(_race, smc, len(filters))
    if len(items) > 1:
        with in_workers(race, items, portable_seconds=len(items)) as found:
            outcomes = list(found)
    else:  # the passes of a single race share the cores
        outcomes = [race(each) for each in items]
    for folds, (_, setup) in zip(races, outcomes, strict=True):
        filters[folds[0]] = replace(filters[folds[0]], **setup._asdict())
    return [choice for choice, _ in outcomes]


def _race(smc: Bracketing, folds: int, given: tuple[FilterJudge, TwistFitter]) -> tuple[FilterChoice, _Setup]:
    choice, winner = filter_race(smc, *given, folds)
    return choice, _Setup.of(winner)


def _judge(data: Dataset, seed: int, smc: Bracketing, folds: Sequence[int]) -> FilterJudge:
    """Return the judge of the race that serves these folds. It has trials that none of them tests."""
    validation, count = unseen_split(data, folds).validation, len(data.groups)
    # An eighth of the test data keeps the choice far cheaper than the estimate that it serves.
    steps = max(len(data.folds[0].test) * validation.length // 8, POLICY.race_steps)
    most = smc.particles or smc.max_particles
    is_recorded = validation.places is not None
    return FilterJudge(
        key=seeds.stream_key(seed, data.fold_name("tuning", folds[0])),
        trials=in_pieces(validation, steps),
        length=data.length,
        gap_per_spread=smc.gap_fraction / math.sqrt(count * (1 - data.overlap / data.length)),
        steps=(count + smc.plain_count(count)) * data.length,
        fewest=smc.particles or min(FEWEST_PARTICLES, most),
        most=most,
        budget=smc.budget,
        is_lenient=is_recorded and smc.is_default,
    )


def _twists(data: Dataset, seed: int, filters: Sequence[ParticleFilter], fold: int) -> TwistFitter:
    rng = seeds.generator(seed, f"twist for {data.fold_name('tuning', fold)}")
    return TwistFitter(filters[fold], data.folds[fold], data.hold, rng)


def _finish_folds(
    data: Dataset,
    seed: int,
    may_temper: bool,
    filters: list[ParticleFilter],
    follows: dict[int, FilterChoice],
) -> list[PowerChoice]:
    """Fit the choices that folds follow, and race each fold's power. Both go into `filters`.

    They are one item of work for each fold, so that the cores wait for each other only once.
    """
    items = {}
    for fold in dict.fromkeys([*follows, *range(len(filters))]):  # the longest first
        is_tempered = may_temper and isinstance(filters[fold].channel, Learned)
        if is_tempered or fold in follows:
            items[fold] = _FoldWork(
                filters[fold],
                (follows[fold], _twists(data, seed, filters, fold)) if fold in follows else None,
                data.folds[fold].validation if is_tempered else None,
                seeds.stream_key(seed, data.fold_name("power", fold)),
            )
    powers, seconds = [PowerChoice()] * len(filters), 0.3 * len(follows) + (1 if may_temper else 0)
    with in_workers(_finish_fold, list(items.values()), portable_seconds=seconds) as outcomes:
        for fold, (setup, power) in zip(items, outcomes, strict=True):
            filters[fold] = replace(filters[fold], power=power.power, **(setup._asdict() if setup else {}))
            powers[fold] = power
    return powers


def _finish_fold(work: _FoldWork) -> tuple[_Setup | None, PowerChoice]:
    chosen = for_another_fold(*work.follows) if work.follows else work.particle_filter
    power = PowerChoice() if work.validation is None else power_race(chosen, work.validation, work.key)
    return _Setup.of(chosen) if work.follows else None, power


def _on_device(particle_filter: ParticleFilter, settings: TrainerSettings) -> ParticleFilter:
    """Move a copy of the channel to its device, so that everything outside the filter stays on the CPU."""
    channel = particle_filter.channel
    if not isinstance(channel, Learned) or (device := device_for(settings, channel)).type == "cpu":
        return particle_filter
    channel = copy.deepcopy(channel).to(device)
    channel.block_particles *= _GPU_BLOCKS
    return replace(particle_filter, channel=channel)
