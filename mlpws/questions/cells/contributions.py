"""What each cell adds to the others, and what the noise that cells share does to their rate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.estimate import Estimate
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.runaway import RunawayError
from mlpws.problems.series.checks.drift import independent_groups
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fit import exact_channels
from mlpws.questions.cells.rates_result import Contribution
from mlpws.questions.cells.subsets import some_cells
from mlpws.questions.cells.variants import Variants, in_fewer_folds
from mlpws.questions.compare.difference import least_variance
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.resuming.stages import remembered
from mlpws.runtime.workers import in_workers
from mlpws.settings.run import Method

_DRAWS = 4  # of a trial that runs away, before the cell's model is given up
_SECONDS_A_VALUE = 1e-5  # nominal ones, to fit and score one variant, for each value of its response


def contributions(
    data: Dataset, method: Method, population: Estimate, singles: Mapping[str, Estimate], context: Context
) -> tuple[dict[str, Any], list[Finding]]:
    """Return the fields of `CellRates` on what each cell adds and on shared noise, and any findings on them."""
    data = in_fewer_folds(data)
    variants = Variants.of(data, method, population, context)
    whole, powers = variants.rates(data)
    least = least_variance(population, as_rate=True)

    def mean_of(rates: Floats) -> tuple[float, float]:
        groups = data.groups if data.simulated else independent_groups(rates, data.groups)
        mean, stderr = mean_and_stderr(rates, groups)
        return float(mean), math.sqrt(stderr**2 + least)

    work = partial(_without_each, variants, data, powers, context)
    without = remembered(context.checkpoints, work, "without each cell", data.digest, method)
    fields: dict[str, Any] = {
        "reference_bits": float(whole.mean()),
        "contributions": {
            name: Contribution(*mean_of(whole - rates))
            for name, rates in zip(data.cells, without, strict=True)
        },
    }
    if not all(map(is_quotable, singles.values())):
        return fields, []
    try:
        independent, _ = variants.rates(_made_independent(data, list(singles.values()), method.seed))
    except RunawayError as error:
        cause = (
            "A cell's own model ran away when fed its responses, so the effect of shared noise is not known"
        )
        numbers: dict[str, float] = {"runaways": int((~error.tame).sum()), "of": len(error.tame)}
        return fields, [Finding("runaway", cause, numbers=numbers, is_note=True)]
    fields["noise_effect_bits"], fields["noise_effect_bits_stderr"] = mean_of(whole - independent)
    return fields, []


def _without_each(
    variants: Variants, data: Dataset, powers: Sequence[float], context: Context
) -> list[Floats]:
    """Return the test trials' rates without each cell in turn."""
    count, found = len(data.cells), []
    light = replace(data, repeats=None, overview=None, exact_channel=None)
    seconds = _SECONDS_A_VALUE * count * sum(split.train.x.size for split in data.folds)
    with (
        in_workers(
            partial(_without, variants, light, powers), range(count), portable_seconds=seconds
        ) as outcomes,
        progress_bar("Without each cell" if context.progress else None, count, "cell") as bar,
    ):
        for rates in outcomes:
            found.append(rates)
            bar.update()
    return found


def _without(variants: Variants, data: Dataset, powers: Sequence[float], column: int) -> Floats:
    others = [each for each in range(len(data.cells)) if each != column]
    return variants.rates(some_cells(data, others), powers)[0]


def _made_independent(data: Dataset, singles: Sequence[Estimate], seed: int) -> Dataset:
    """Return the data with each cell's responses drawn anew from its own model, which knows no other cell.

    That keeps how each cell answers the stimulus and its own past, as shuffling the repeats of a stimulus would.
    """
    by_cell: list[Sequence[Channel]] = [
        [each.channel for each in single.channels] or exact_channels(some_cells(data, [column]))
        for column, single in enumerate(singles)
    ]
    folds = []
    for fold, split in enumerate(data.folds):
        rng = seeds.generator(seed, data.fold_name("independent cells", fold))
        s = Trials.joined(split.parts).for_channel.s
        x = np.concatenate([_drawn(channels[fold], s, rng) for channels in by_cell], axis=2)
        drawn = np.split(x, np.cumsum([len(part) for part in split.parts[:2]]))
        train, validation, test = (replace(part, x=own) for part, own in zip(split.parts, drawn, strict=True))
        folds.append(replace(split, train=train, validation=validation, test=test))
    return data.with_folds(folds)


def _drawn(channel: Channel, s: Floats, rng: np.random.Generator, draws: int = _DRAWS) -> Floats:
    """Draw a response to each stimulus. The few that run away are drawn again."""
    try:
        return channel.sample(s, rng)
    except RunawayError as error:
        if draws == 1:
            raise
        x, tame = error.responses, error.tame
    x[~tame] = _drawn(channel, s[~tame], rng, draws - 1)
    return x
