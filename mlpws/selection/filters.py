"""All that is chosen for the marginalisation on each fold's validation trials: the power, and then the filter."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch

from mlpws import seeds
from mlpws.context import Context
from mlpws.models.channels.learned import Learned
from mlpws.planning.dataset import Dataset
from mlpws.progress import progress_bar
from mlpws.selection.filter_contest import chosen_settings, tuner_for
from mlpws.selection.power import MOST_STEPS, best_power
from mlpws.selection.twists import TwistFitter
from mlpws.settings.run import Method
from mlpws.settings.smc import AutoSmc, Bracketing
from mlpws.smc.exact import Marginaliser, exact_instead
from mlpws.smc.filter import ParticleFilter
from mlpws.training.trainers import device_for
from mlpws.workers import in_workers


class Filters(NamedTuple):
    marginalisers: list[Marginaliser]  # one for each fold
    power: float  # the lowest to which a fold's channel is raised


def chosen_filters(
    data: Dataset, method: Method, firsts: Sequence[ParticleFilter], context: Context
) -> Filters:
    smc, device, chosen = method.smc, device_for(method.trainer), list[Marginaliser]()
    firsts = _tempered(data, method.seed, firsts) if isinstance(smc, AutoSmc) else firsts
    for split, first in zip(data.folds, firsts, strict=True):
        exact = exact_instead(first, split.test) if isinstance(smc, Bracketing) and smc.allows_exact else None
        chosen.append(exact or _on_device(first, device))
    if isinstance(smc, Bracketing):
        chosen = _tuned(data, method.seed, smc, chosen, context)
    return Filters(chosen, min(each.power for each in firsts))


def _tempered(data: Dataset, seed: int, filters: Sequence[ParticleFilter]) -> list[ParticleFilter]:
    """Only a channel that was learned from a short recording."""
    short = {
        fold: (each, trials, seeds.stream_key(seed, data.fold_name("power", fold)))
        for fold, each in enumerate(filters)
        for trials in [data.folds[fold].validation]
        if isinstance(each.channel, Learned) and trials.places is not None and trials.steps <= MOST_STEPS
    }
    with in_workers(lambda given: best_power(*given), list(short.values()), portable_seconds=1) as found:
        powers = dict(zip(short, found, strict=True))
    return [replace(each, power=powers.get(fold, each.power)) for fold, each in enumerate(filters)]


def _tuned(
    data: Dataset, seed: int, smc: Bracketing, chosen: list[Marginaliser], context: Context
) -> list[Marginaliser]:
    open_folds = {fold: each for fold, each in enumerate(chosen) if isinstance(each, ParticleFilter)}
    contests = [
        (
            tuner_for(data, fold, smc, seeds.stream_key(seed, name)),
            TwistFitter(first, data.folds[fold], data.hold, seeds.generator(seed, f"twist for {name}")),
        )
        for fold, first in open_folds.items()
        for name in [data.fold_name("tuning", fold)]
    ]
    choose, label = partial(chosen_settings, smc, len(chosen)), "Choosing the filter"
    with ExitStack() as stack:
        choices: Iterator[dict[str, Any]] = map(choose, contests)
        if len(contests) > 1:  # or else the passes of the one share the cores
            choices = stack.enter_context(in_workers(choose, contests, portable_seconds=len(contests)))
        bar = stack.enter_context(
            progress_bar(label if context.progress and contests else None, len(contests), "fold")
        )
        for fold, choice in zip(open_folds, choices, strict=True):
            open_folds[fold] = replace(open_folds[fold], **choice)
            bar.update()
    return [open_folds.get(fold, each) for fold, each in enumerate(chosen)]


def _on_device(particle_filter: ParticleFilter, device: torch.device) -> ParticleFilter:
    """With a copy of the channel, so that everything outside the filter and the Trainer stays on the CPU."""
    if device.type == "cpu" or not isinstance(particle_filter.channel, Learned):
        return particle_filter
    return replace(particle_filter, channel=copy.deepcopy(particle_filter.channel).to(device))
