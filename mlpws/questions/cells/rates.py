"""The information rate of each cell, of all together, their redundancy, and what each adds."""

import itertools
import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.options import Option
from mlpws.data.retina.ganglion import GanglionChannel
from mlpws.io.context import Context
from mlpws.io.reporting.observer import Observer, RunLog
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.estimate import Estimate
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.estimate import estimate
from mlpws.questions.cells.contributions import contributions
from mlpws.questions.cells.rates_result import CellRates, SubsetRate
from mlpws.questions.cells.shared_choices import SharedChoices, can_share_choices
from mlpws.questions.cells.subsets import some_cells
from mlpws.questions.cells.validate import repeats_of, validated
from mlpws.questions.cells.variants import MOST_CELLS_IN_ALL_FOLDS, in_fewer_folds
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.torch_state import default_dtype
from mlpws.runtime.workers import in_workers
from mlpws.settings.models import CnnModel, CustomModel, GlmModel, LstmModel, MlpModel, ModelSettings
from mlpws.settings.run import JobSettings, Method
from mlpws.settings.tasks.populations import CellsTask

# Cells, up to which contributions are found unasked. Their time grows with the square of that number.
_MOST_CONTRIBUTING = 64


def run(data: Dataset, settings: JobSettings, task: CellsTask, context: Context) -> CellRates:
    """Estimate each cell alone with a smaller model, then the whole population, any subsets, and last its variants."""
    if settings.estimator.channel == "exact" and not isinstance(data.exact_channel, GanglionChannel):
        raise MlpwsError(
            f"Only the simulated retina has an exact channel for each cell; use {Option('estimator', 'mlpws')}."
        )
    if max(task.sizes, default=0) > len(data.cells):
        raise MlpwsError(
            f"{Option('task.sizes')} asks for {max(task.sizes)} cells, and there are {len(data.cells)}; lower it."
        )
    data = replace(data, needs_rate=True)
    method = settings.changed(
        model=_single_cell_model(settings.model, task.hidden_size),
        trainer=settings.trainer.with_epochs_at_most(task.max_epochs),
    )
    repeats = repeats_of(data) if task.validation else None

    are_choices_shared = len(data.cells) > MOST_CELLS_IN_ALL_FOLDS and can_share_choices(data, method)
    findings = [_shared_choices_finding(len(data.cells))] if are_choices_shared else []
    alone = _with_shared_choices if are_choices_shared else _with_own_choices

    singles = {}
    with (
        closing(alone(data, method, context)) as estimates,
        progress_bar("Cells" if context.progress else None, len(data.cells), "cell") as bar,
    ):
        for column, (name, single) in enumerate(zip(data.cells, estimates, strict=True)):
            singles[name], observer = single, _observer_of(name, context)
            if repeats:
                cell, own_repeats = some_cells(data, [column]), replace(repeats, x=repeats.x[..., [column]])
                validated(cell, single.channels[0].channel, own_repeats, method.seed).publish(observer)
            single.publish(observer)
            bar.update()

    population = estimate(data, settings, context)
    validation = validated(data, population.channels[0].channel, repeats, method.seed) if repeats else None
    by_size = {}
    for size in sorted(set(task.sizes)):
        known = {1: list(singles.values()), len(data.cells): [population]}
        subsets = known.get(size) or _of_subsets(data, settings, size, task.subsets, context)
        by_size[size] = _mean_rate(subsets, math.comb(len(data.cells), size), data)
    added: dict[str, Any] = {}
    if task.contributions is None and len(singles) > _MOST_CONTRIBUTING:
        findings.append(_no_contributions_finding(len(singles)))
    elif task.contributions is not False and len(singles) > 1 and is_quotable(population):
        added, of_variants = contributions(
            data, settings, population, singles, context.unobserved().apart("variants")
        )
        findings += of_variants
    return CellRates.extending(
        population,
        [*_troubled_cells(population, singles), *findings],
        cells=singles,
        by_size=by_size,
        validation=validation,
        **_totals(population, list(singles.values()), data),
        **added,
    )


def _with_own_choices(data: Dataset, method: Method, context: Context) -> Generator[Estimate, None, None]:
    """Estimate one cell after the other, each on all cores."""
    for column, name in enumerate(data.cells):
        own = replace(context.quiet().apart(f"cell{column}"), observer=_observer_of(name, context))
        yield estimate(some_cells(data, [column]), method, own)


def _with_shared_choices(data: Dataset, method: Method, context: Context) -> Generator[Estimate, None, None]:
    """Estimate the cells side by side, in fewer folds and with the choices of a few of them."""
    data = replace(in_fewer_folds(data), repeats=None, exact_channel=None)
    unobserved = Context(checkpoints=context.checkpoints)
    shared = SharedChoices.of(data, method, unobserved.apart("pilots"))
    cells = [
        (some_cells(data, [column]), unobserved.apart(f"cell{column}")) for column in range(len(data.cells))
    ]
    # All threads share torch's default type, so it is set once for them, and not by each fit in turn.
    with (
        default_dtype(),
        in_workers(partial(_estimated, shared), cells, portable_seconds=len(cells)) as outcomes,
    ):
        for name, (single, log) in zip(data.cells, outcomes, strict=True):
            log.replay(_observer_of(name, context))
            yield single


def _estimated(shared: SharedChoices, cell: tuple[Dataset, Context]) -> tuple[Estimate, RunLog]:
    return shared.estimate(*cell)


def _observer_of(cell: str, context: Context) -> Observer:
    return context.observer.within(f"cells/{cell}")


def _shared_choices_finding(cells: int) -> Finding:
    cause = (
        f"The {cells} single cells took their forms of model and their filter from a few of them, which lowers "
        "their rates by some percent"
    )
    remedy = "for the best bound of one cell, estimate it alone"
    return Finding("shared_choices", cause, remedy, {"cells": cells}, is_note=True)


def _no_contributions_finding(cells: int) -> Finding:
    cause = f"What each cell adds was left out, since that takes a fit of the other {cells - 1} for each"
    remedy = f"set {Option('task.contributions', True)} to find it all the same"
    return Finding("no_contributions", cause, remedy, {"cells": cells}, is_note=True)


def _single_cell_model(model: ModelSettings, hidden_size: int) -> ModelSettings:
    """Return the population's model as one cell needs it: narrower, and with no coupling between cells."""
    match model:
        case CnnModel() | LstmModel():
            return model.model_copy(update={"hidden_size": hidden_size, "rank": 0})
        case GlmModel() | MlpModel() | CustomModel():
            return model.model_copy(update={"rank": 0})
    return model


def _of_subsets(
    data: Dataset, settings: JobSettings, size: int, count: int, context: Context
) -> list[Estimate]:
    """Estimate `count` different random subsets of `size` cells, or all of them if there are no more."""
    rng = seeds.generator(settings.seed, f"subsets of {size}")
    cells = len(data.cells)
    possible = math.comb(cells, size)
    subsets = set(itertools.combinations(range(cells), size)) if possible <= count else set()
    while len(subsets) < min(count, possible):
        subsets.add(tuple(sorted(rng.choice(cells, size, replace=False).tolist())))
    found = []
    with progress_bar(f"Subsets of {size}" if context.progress else None, len(subsets), "subset") as bar:
        for index, columns in enumerate(sorted(subsets)):
            own = context.quiet().unobserved().apart(f"subset{size}_{index}")
            found.append(estimate(some_cells(data, list(columns)), settings, own))
            bar.update()
    return found


def _mean_rate(scored: list[Estimate], possible: int, data: Dataset) -> SubsetRate:
    """Average the rates of the subsets that have one to quote.

    The error is that of the test data, which all subsets share, and that of having drawn only some of them.
    """
    subsets = [each for each in scored if is_quotable(each)]
    left_out = len(scored) - len(subsets)
    if not subsets:
        return SubsetRate(math.nan, math.nan, math.nan, 0, left_out)
    if len(subsets) == 1:
        return SubsetRate(*subsets[0].in_bits(True), 0.0, 1, left_out)
    rates = np.array([each.rate_bits for each in subsets], float)
    _, shared = mean_and_stderr(
        np.mean([np.asarray(each.trial_rates) for each in subsets], axis=0), data.groups
    )
    spread = float(rates.std(ddof=1))
    drawing = spread * math.sqrt(1 / len(rates) - 1 / possible)
    return SubsetRate(float(rates.mean()), math.hypot(shared, drawing), spread, len(rates), left_out)


def _troubled_cells(population: Estimate, singles: dict[str, Estimate]) -> list[Finding]:
    """Warn of the cells that have a warning which the population has not."""
    names = [name for name, single in singles.items() if set(single.warnings) - set(population.warnings)]
    if not names:
        return []
    cause = f"These cells drew warnings of their own: {', '.join(names)}"
    return [Finding("cell_findings", cause, "read them in each cell's result", {"cells": len(names)})]


def _totals(population: Estimate, singles: list[Estimate], data: Dataset) -> dict[str, float]:
    """Sum the rates of the cells that have one to quote, and find the redundancy if all do.

    All cells saw the same windows, so sums and ratios are formed window by window before any error.
    """
    summed = [single for single in singles if is_quotable(single)]
    if not summed:
        return {}
    together = np.asarray(population.trial_rates)
    apart = np.sum([np.asarray(single.trial_rates) for single in summed], axis=0)
    total, total_stderr = map(float, mean_and_stderr(apart, data.test.groups))
    totals = {"sum_bits": total, "sum_bits_stderr": total_stderr}
    is_whole = is_quotable(population) and len(summed) == len(singles)
    # A ratio means nothing unless both parts are of the same cells, and its denominator is clearly positive.
    if is_whole and total > 3 * total_stderr:
        ratio = together.mean() / total
        _, stderr = mean_and_stderr((together - ratio * apart) / total, data.test.groups)
        totals |= {"redundancy": float(1 - ratio), "redundancy_stderr": float(stderr)}
    return totals
