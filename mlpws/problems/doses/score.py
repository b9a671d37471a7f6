"""The information about a stimulus with one value a trial: I >= E[ ln q(dose | x) - ln p(dose) ].

That is the bound of `pws` with f = q / p. Its marginal is a sum over the doses, and so needs no particles.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT, Checks, Curve
from mlpws.core.dose_cells import dose_name
from mlpws.core.means import mean_and_stderr, within_strata
from mlpws.core.significance import p_value
from mlpws.io.context import Context
from mlpws.io.results.estimate import sentences
from mlpws.io.results.record import installed_version
from mlpws.problems.doses.blending import cell_information
from mlpws.problems.doses.capacity import best_distribution, told_apart, weighted_information
from mlpws.problems.doses.checks import dose_verdicts, gap_findings
from mlpws.problems.doses.plan import DoseDataset
from mlpws.problems.doses.race import RACE_CELLS, Blend, at_most, dose_race, shortened
from mlpws.problems.doses.result import DoseCapacity, DoseEstimate
from mlpws.problems.series.fitting.unseen_data import race_name
from mlpws.runtime.progress import progress_bar

_DURATIONS = 8  # of the curve; each has models of its own


@dataclass(frozen=True)
class Scored:
    """Every cell, by the models of its fold."""

    data: DoseDataset
    seed: int
    blends: Sequence[tuple[list[int], Blend]]  # with the folds that each serves
    by_steps: dict[int, Floats]  # ln Q(x | dose) as `[cell, dose]`, from so many of the first readings
    seconds: dict[str, float]

    @property
    def evidence(self) -> Floats:
        """ln Q(x | dose) of whole time courses, up to a constant for each cell."""
        return self.by_steps[max(self.by_steps)]


def scored(data: DoseDataset, seed: int, context: Context, with_curve: bool = True) -> Scored:
    length, folds, started = data.cells.x.shape[1], data.folds, time.perf_counter()
    durations = np.unique(np.linspace(0, 1, _DURATIONS + 1)[1:] ** 1.5 * length // 1).clip(min=1)
    durations = np.arange(1, length + 1) if length <= _DURATIONS else np.unique(durations).astype(int)
    durations = durations if with_curve else durations[-1:]
    # Two races serve all folds only where half of the cells are more than a race takes.
    is_large = len(folds) > 2 and len(data.unseen_by(folds[: -(len(folds) // 2)])) >= RACE_CELLS
    races = [each.tolist() for each in np.array_split(folds, 2 if is_large else len(folds))]
    blends, by_steps = [], {}
    with progress_bar("Doses" if context.progress else None, len(races) + len(durations), "model") as bar:
        for served in races:
            name = race_name("model", served, len(folds))
            blends.append((served, dose_race(data.unseen_by(served), seed, name)))
            bar.update()
        fitting = time.perf_counter() - started
        for steps in durations.tolist():
            by_steps[steps] = _held_out(data, blends, steps, seed)
            bar.update()
    seconds = {"train": fitting, "estimate": time.perf_counter() - started - fitting}
    return Scored(data, seed, blends, by_steps, seconds)


def _held_out(data: DoseDataset, blends: Sequence[tuple[list[int], Blend]], steps: int, seed: int) -> Floats:
    """The evidence for each dose in each cell's first readings, from models that never saw that cell."""
    cells, is_short = data.cells.until(steps), steps < data.cells.x.shape[1]
    evidence = np.empty((len(cells), len(cells.doses)))
    for served, blend in blends:
        blend = shortened(blend, steps, seed) if is_short else blend
        for fold in served:
            train, is_tested = data.unseen_by([fold]).until(steps), data.fold == fold
            train = at_most(train, RACE_CELLS, seed) if is_short else train
            evidence[is_tested] = blend.evidence_for(cells.x[is_tested], train, seed)
    return data.creditable(evidence)


def information(scores: Scored) -> DoseEstimate:
    """With the doses in the shares that the cells have."""
    cells = scores.data.cells
    return _summarised(scores, cells.shares, lambda each: cell_information(each, cells.dose, cells.shares))


def capacity(scores: Scored) -> DoseCapacity:
    """Each cell is scored under the distribution that its race chose without it."""
    data, dose, priors = scores.data, scores.data.cells.dose, np.empty_like(scores.evidence)
    for served, blend in scores.blends:
        priors[np.isin(data.fold, served)] = best_distribution(
            data.creditable(blend.evidence), blend.cells.dose
        )
    _, best = weighted_information(scores.evidence, dose, priors)
    return DoseCapacity.extending(
        _summarised(scores, best, lambda each: weighted_information(each, dose, priors)[0]),
        [],
        is_capacity=True,
        input_law=f"{len(best)} doses, in the distribution that Blahut and Arimoto's algorithm found",
        probabilities=dict(zip(data.cells.doses, best.tolist(), strict=True)),
        experiment=information(scores),
    )


def _summarised(scores: Scored, distribution: Floats, values_of: Callable[[Floats], Floats]) -> DoseEstimate:
    data, cells = scores.data, scores.data.cells
    steps, groups = np.array(list(scores.by_steps)), cells.independent
    values = np.column_stack([values_of(each) for each in scores.by_steps.values()])
    # Some doses are easier to tell than others. Among a few wells, that would pass for most of the noise.
    strata = cells.dose * cells.has_groups_within_doses
    centred = within_strata(values, strata, groups)
    means, stderrs = mean_and_stderr(centred, groups)
    least = 1 / len(cells)  # a nat in all, which a model that is kept by chance gains or loses
    times = steps.astype(float) if cells.seconds is None else cells.seconds[steps - 1]
    curve = Curve(steps, times, means, np.hypot(stderrs, least))
    kinds = [recipe.kind for _, blend in scores.blends for recipe, _ in blend.members]
    result = DoseEstimate(
        version=installed_version(),
        estimator="mlpws",
        dataset=data.name,
        simulated=False,
        doses=dict(zip(map(dose_name, cells.doses), distribution.tolist(), strict=True)),
        mi=float(curve.mi[-1]),
        mi_stderr=float(curve.mi_stderr[-1]),
        bound="strict",
        p_value=p_value(values[:, -1], groups, least),
        time_unit="step" if cells.seconds is None else "s",
        length=int(steps[-1]),
        warmup=0,
        n_trials=len(cells),
        n_groups=None if cells.groups is None else len(np.unique(groups)),
        model=" + ".join(sorted(set(kinds))) or "none that beats chance",
        input_law=f"{len(distribution)} doses, in the shares that the cells have",
        folds=len(data.folds),
        particles=0,
        scheme={"exact": "table"},
        seed=scores.seed,
        seconds=scores.seconds,
        curve=curve,
        checks=Checks(race=[row for _, blend in scores.blends for row in blend.table]),
        trial_bits=centred[:, -1] * BITS_PER_NAT,
        trial_groups=groups,
        n_strata=len(np.unique(strata)),
        _cells=cells,
        _told_apart=told_apart(scores.evidence, cells.dose),
    )
    findings = [*cells.findings, *gap_findings(cells), *dose_verdicts(result, groups)]
    return replace(result, findings=findings, warnings=sentences(findings))
