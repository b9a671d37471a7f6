"""All that is chosen for the marginalisation on validation trials: the filter, and then the power."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import torch

from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.models.channels.learned import Learned
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.bounds import power_race
from mlpws.problems.series.fitting.unseen_data import race_name, served_folds, unseen_split
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.workers import in_workers
from mlpws.search.filters.race import FilterChoice, filter_race, following
from mlpws.search.filters.tuning import FEWEST_PARTICLES, Tuner, tuning_trials
from mlpws.search.filters.twists import TwistFitter
from mlpws.search.race import Race
from mlpws.settings.run import Method
from mlpws.settings.smc import AutoSmc, Bracketing
from mlpws.smc.exact import Marginaliser, exact_instead
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.proposal import Proposal
from mlpws.training.devices import device_for


class Filters(NamedTuple):
    marginalisers: list[Marginaliser]  # one for each fold
    powers: list[float]  # to which their channels are raised
    untempered: list[Marginaliser]  # the same at a power of 1
    table: Sequence[Standing] = ()


_Follower = tuple[FilterChoice, TwistFitter]


class _FoldWork(NamedTuple):
    particle_filter: ParticleFilter
    follower: _Follower | None
    validation: Trials | None  # for its power: the fold's own, which its learned channel was not fitted to
    key: Sequence[int]


def chosen_filters(
    data: Dataset, method: Method, firsts: Sequence[ParticleFilter], context: Context
) -> Filters:
    smc, device = method.smc, device_for(method.trainer)
    if not isinstance(smc, Bracketing):
        plain: list[Marginaliser] = [_on_device(each, device) for each in firsts]
        return Filters(plain, [1.0] * len(plain), plain)
    is_exact = [
        smc.allows_exact and bool(exact_instead(*each)) for each in zip(firsts, _tests(data), strict=True)
    ]
    filters = [
        first if exact else _on_device(first, device) for first, exact in zip(firsts, is_exact, strict=True)
    ]
    open_races = [
        kept for each in served_folds(data) if (kept := [fold for fold in each if not is_exact[fold]])
    ]
    with progress_bar("Choosing the filter" if context.progress and open_races else None, 1, "step") as bar:
        table, followers = _tune(data, method.seed, smc, filters, open_races)
        table += _fit_to_folds(data, method.seed, isinstance(smc, AutoSmc), filters, followers)
        bar.update()

    def marginalisers(filters: Sequence[ParticleFilter]) -> list[Marginaliser]:
        return [
            (exact and exact_instead(each, test)) or each
            for each, test, exact in zip(filters, _tests(data), is_exact, strict=True)
        ]

    untempered = marginalisers([replace(each, power=1.0) for each in filters])
    return Filters(marginalisers(filters), [each.power for each in filters], untempered, table)


def tuner_for(data: Dataset, validation: Trials, smc: Bracketing, key: tuple[int, int]) -> Tuner:
    count = len(data.groups)
    scored = count * (1 - data.overlap / data.length)
    most = smc.particles or smc.max_particles
    return Tuner(
        key,
        tuning_trials(validation, len(data.folds[0].test)),
        data.length,
        smc.gap_fraction / math.sqrt(scored),
        (count + smc.plain_count(count)) * data.length,
        smc.particles or min(FEWEST_PARTICLES, most),
        most,
        smc.budget,
        # Half of it is the pinned estimate's loss, and a model of a recording loses several times that.
        2 * POLICY.negligible * (validation.places is not None and smc == AutoSmc()),
    )


def _tests(data: Dataset) -> list[Trials]:
    return [split.test for split in data.folds]


def _tune(
    data: Dataset, seed: int, smc: Bracketing, filters: list[ParticleFilter], races: list[list[int]]
) -> tuple[list[Standing], dict[int, _Follower]]:
    """The first fold of each race chooses, on trials that none of its folds tests. The others are to follow it."""

    def twists(fold: int) -> TwistFitter:
        rng = seeds.generator(seed, f"twist for {data.fold_name('tuning', fold)}")
        return TwistFitter(filters[fold], data.folds[fold], data.hold, rng)

    def tuner(folds: list[int]) -> Tuner:
        # Each fold has a view of its own, so the first one's windows are picked by their places.
        key = seeds.stream_key(seed, data.fold_name("tuning", folds[0]))
        return tuner_for(data, unseen_split(data, folds).validation, smc, key)

    count, table, followers = len(filters), [], dict[int, _Follower]()

    def lead(given: tuple[Tuner, TwistFitter]) -> tuple[FilterChoice, Proposal | None]:
        choice, winner = filter_race(smc, *given, count)
        return choice, winner.proposal

    with ExitStack() as stack:
        leads = [(tuner(folds), twists(folds[0])) for folds in races]
        found: Iterator[tuple[FilterChoice, Proposal | None]] = map(lead, leads)
        if len(leads) > 1:  # or else the passes of the one share the cores
            found = stack.enter_context(in_workers(lead, leads, portable_seconds=len(leads)))
        for folds, (choice, proposal) in zip(races, found, strict=True):
            followers |= {fold: (choice, twists(fold)) for fold in folds[1:]}
            filters[folds[0]] = replace(
                filters[folds[0]], scheme=choice.scheme, particles=choice.particles, proposal=proposal
            )
            table += [row._replace(race=race_name("filter", folds, count)) for row in choice.table]
    return table, followers


def _fit_to_folds(
    data: Dataset, seed: int, may_temper: bool, filters: list[ParticleFilter], followers: dict[int, _Follower]
) -> list[Standing]:
    """A follower's twist and a fold's power are one item of work, so that the cores wait for each other only once."""
    items = {}
    for fold in dict.fromkeys([*followers, *range(len(filters))]):  # the longest first
        key = seeds.stream_key(seed, data.fold_name("power", fold))
        is_tempered = may_temper and isinstance(filters[fold].channel, Learned)
        if is_tempered or fold in followers:
            validation = data.folds[fold].validation if is_tempered else None
            items[fold] = _FoldWork(filters[fold], followers.get(fold), validation, key)
    seconds, tables = 0.3 * len(followers) + may_temper, {}
    with in_workers(_fitted, list(items.values()), portable_seconds=seconds) as outcomes:
        for fold, (changes, race) in zip(items, outcomes, strict=True):
            filters[fold] = replace(filters[fold], **changes)
            tables[fold] = race.table(race_name("power", [fold], len(filters))) if race else []
    return [row for fold in sorted(tables) for row in tables[fold]]


def _fitted(work: _FoldWork) -> tuple[dict[str, Any], Race[float] | None]:
    """What changes in the filter. Its channel and its law stay the caller's own, and not copies."""
    chosen = following(*work.follower) if work.follower else work.particle_filter
    changes = {name: getattr(chosen, name) for name in ("scheme", "particles", "proposal") if work.follower}
    if work.validation is None:
        return changes, None
    race = power_race(chosen, work.validation, work.key)
    return changes | {"power": race.winner}, race


def _on_device(particle_filter: ParticleFilter, device: torch.device) -> ParticleFilter:
    """With a copy of the channel, so that everything outside the filter and the Trainer stays on the CPU."""
    if device.type == "cpu" or not isinstance(particle_filter.channel, Learned):
        return particle_filter
    return replace(particle_filter, channel=copy.deepcopy(particle_filter.channel).to(device))
