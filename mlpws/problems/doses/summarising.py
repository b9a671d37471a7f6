"""From each cell's evidence to the three answers: the information, the capacity, and the decoded doses.

The information is I >= E[ ln q(dose | x) - ln p(dose) ]. That is the bound of ML-PWS with q / p as its channel.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT, Checks, Curve
from mlpws.core.dose_cells import DoseCells, dose_name
from mlpws.core.means import mean_and_stderr, within_strata
from mlpws.core.significance import p_value
from mlpws.io.results.estimate import sentences
from mlpws.io.results.record import installed_version
from mlpws.problems.doses.blending import cell_information
from mlpws.problems.doses.capacity import best_distribution, told_apart, weighted_information
from mlpws.problems.doses.checks import dose_verdicts, gap_findings
from mlpws.problems.doses.conditioning import numbers_of
from mlpws.problems.doses.result import DoseCapacity, DoseDecoding, DoseEstimate
from mlpws.problems.doses.score import Scored


def information(scores: Scored) -> DoseEstimate:
    """Bound the information with the doses in the shares that the cells have."""
    cells = scores.data.cells
    return _summarised(scores, cells.shares, lambda each: cell_information(each, cells.dose, cells.chances))


def capacity(scores: Scored) -> DoseCapacity:
    """Bound the capacity. Each cell is scored under the distribution of doses that its race chose without it."""
    data, dose = scores.data, scores.data.cells.dose
    priors = np.empty_like(scores.evidence)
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


def decoding(scores: Scored) -> DoseDecoding:
    """Assign each cell the dose that makes its response likeliest, and count how often that is right."""
    evidence, cells, dose = scores.evidence, scores.data.cells, scores.data.cells.dose
    estimate = information(scores)
    # Where doses tie, each gets its share of the cell.
    is_likeliest = evidence == evidence.max(axis=1, keepdims=True)
    votes = is_likeliest / is_likeliest.sum(axis=1, keepdims=True)
    confusion = np.array([votes[dose == each].mean(axis=0) for each in range(len(cells.doses))])
    # Every dose weighs the same in the accuracy, however many cells it has.
    deviations = (votes[np.arange(len(dose)), dose] - confusion.diagonal()[dose]) / np.bincount(dose)[dose]
    _, stderr = mean_and_stderr(deviations * len(dose) / len(cells.doses), cells.independent)
    return DoseDecoding(
        doses=cells.doses,
        confusion=confusion,
        accuracy=float(confusion.diagonal().mean()),
        accuracy_stderr=float(stderr),
        decoded=np.array(cells.doses)[evidence.argmax(axis=1)],
        n_cells=len(dose),
        model=estimate.model or "",
        findings=estimate.findings,
    )


def _law_text(cells: DoseCells) -> str:
    doses = f"{len(cells.doses)} doses"
    if not cells.given:
        return f"{doses}, in the shares that the cells have"
    if numbers_of(cells) is None:
        return f"{doses}, in the shares that the cells with the same covariates have"
    return f"{doses}, with chances that were fitted to each cell's covariates"


def _summarised(scores: Scored, distribution: Floats, values_of: Callable[[Floats], Floats]) -> DoseEstimate:
    """Return the estimate at a `distribution` of the doses. `values_of` turns evidence into each cell's nats."""
    data, cells = scores.data, scores.data.cells
    steps = np.array(list(scores.by_steps))
    groups = cells.independent
    values = np.column_stack([values_of(each) for each in scores.by_steps.values()])
    # Some doses are easier to tell than others. Among a few wells, that would pass for most of the noise.
    strata = cells.dose if cells.has_groups_within_doses else np.zeros_like(cells.dose)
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
        covariates=len(cells.given),
        bound="strict" if numbers_of(cells) is None else "fitted-input",
        p_value=p_value(values[:, -1], groups, least),
        time_unit="step" if cells.seconds is None else "s",
        length=int(steps[-1]),
        warmup=0,
        n_trials=len(cells),
        n_groups=None if cells.groups is None else len(np.unique(groups)),
        model=" + ".join(sorted(set(kinds))) or "none that beats chance",
        input_law=_law_text(cells),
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
        _told_apart=told_apart(scores.evidence, cells.dose, cells.chances),
    )
    findings = [*cells.findings, *gap_findings(cells), *dose_verdicts(result, groups)]
    return replace(result, findings=findings, warnings=sentences(findings))
