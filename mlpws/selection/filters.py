"""All that is chosen for the marginalisation on validation trials: the filter, and then the power."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import torch

from mlpws import seeds
from mlpws.analysis.standings import Standing
from mlpws.context import Context
from mlpws.models.channels.learned import Learned
from mlpws.planning.dataset import Dataset
from mlpws.progress import progress_bar
from mlpws.selection.bounds import power_race
from mlpws.selection.filter_race import FilterChoice, filter_race, following, tuner_for
from mlpws.selection.race_data import race_name, served_folds, unseen_split
from mlpws.selection.tuning import Tuner
from mlpws.selection.twists import TwistFitter
from mlpws.settings.run import Method
from mlpws.settings.smc import AutoSmc, Bracketing, Scheme
from mlpws.smc.exact import Marginaliser, exact_instead
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.proposal import Proposal
from mlpws.training.devices import device_for
from mlpws.trials import Trials
from mlpws.workers import in_workers


class Filters(NamedTuple):
    marginalisers: list[Marginaliser]  # one for each fold
    power: float  # the lowest to which a fold's channel is raised
    table: Sequence[Standing] = ()


def chosen_filters(
    data: Dataset, method: Method, firsts: Sequence[ParticleFilter], context: Context
) -> Filters:
    smc, device = method.smc, device_for(method.trainer)
    if not isinstance(smc, Bracketing):
        return Filters([_on_device(each, device) for each in firsts], 1.0)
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
        table = _tune(data, method.seed, smc, filters, open_races)
        table += _temper(data, method.seed, filters) if isinstance(smc, AutoSmc) else []
        bar.update()
    chosen = [
        (exact and exact_instead(each, test)) or each
        for each, test, exact in zip(filters, _tests(data), is_exact, strict=True)
    ]
    return Filters(chosen, min(each.power for each in filters), table)


def _tests(data: Dataset) -> list[Trials]:
    return [split.test for split in data.folds]


def _tune(
    data: Dataset, seed: int, smc: Bracketing, filters: list[ParticleFilter], races: list[list[int]]
) -> list[Standing]:
    """The first fold of each race chooses, on trials that none of its folds tests."""

    def twists(fold: int) -> TwistFitter:
        rng = seeds.generator(seed, f"twist for {data.fold_name('tuning', fold)}")
        return TwistFitter(filters[fold], data.folds[fold], data.hold, rng)

    def tuner(folds: list[int]) -> Tuner:
        # Each fold has a view of its own, so the first one's windows are picked by their places.
        key = seeds.stream_key(seed, data.fold_name("tuning", folds[0]))
        return tuner_for(data, unseen_split(data, folds).validation, smc, key)

    count, table, followers = len(filters), [], dict[int, tuple[FilterChoice, TwistFitter]]()

    def lead(given: tuple[Tuner, TwistFitter]) -> tuple[FilterChoice, Proposal | None]:
        choice, winner = filter_race(smc, *given, count)
        return choice, winner.proposal

    def adopt(fold: int, choice: FilterChoice, scheme: Scheme, proposal: Proposal | None) -> None:
        filters[fold] = replace(filters[fold], scheme=scheme, particles=choice.particles, proposal=proposal)

    with ExitStack() as stack:
        leads = [(tuner(folds), twists(folds[0])) for folds in races]
        found: Iterator[tuple[FilterChoice, Proposal | None]] = map(lead, leads)
        if len(leads) > 1:  # or else the passes of the one share the cores
            found = stack.enter_context(in_workers(lead, leads, portable_seconds=len(leads)))
        for folds, (choice, proposal) in zip(races, found, strict=True):
            followers |= {fold: (choice, twists(fold)) for fold in folds[1:]}
            adopt(folds[0], choice, choice.scheme, proposal)
            table += [row._replace(race=race_name("filter", folds, count)) for row in choice.table]
    with in_workers(_follow, list(followers.values()), portable_seconds=0.3 * len(followers)) as followed:
        for fold, (scheme, proposal) in zip(followers, followed, strict=True):
            adopt(fold, followers[fold][0], scheme, proposal)
    return table


def _follow(given: tuple[FilterChoice, TwistFitter]) -> tuple[Scheme, Proposal | None]:
    chosen = following(*given)
    return chosen.scheme, chosen.proposal


def _temper(data: Dataset, seed: int, filters: list[ParticleFilter]) -> list[Standing]:
    """On each fold's own validation trials, which its learned channel was not fitted to."""
    learned = {
        fold: (each, data.folds[fold].validation, seeds.stream_key(seed, data.fold_name("power", fold)))
        for fold, each in enumerate(filters)
        if isinstance(each.channel, Learned)
    }
    table = []
    with in_workers(lambda given: power_race(*given), list(learned.values()), portable_seconds=1) as races:
        for fold, race in zip(learned, races, strict=True):
            filters[fold] = replace(filters[fold], power=race.winner)
            table += race.table(race_name("power", [fold], len(filters)))
    return table


def _on_device(particle_filter: ParticleFilter, device: torch.device) -> ParticleFilter:
    """With a copy of the channel, so that everything outside the filter and the Trainer stays on the CPU."""
    if device.type == "cpu" or not isinstance(particle_filter.channel, Learned):
        return particle_filter
    return replace(particle_filter, channel=copy.deepcopy(particle_filter.channel).to(device))
