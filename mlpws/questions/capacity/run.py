"""The input of the experiment's power that the channel transmits best, or the best distribution of some doses."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.digests import digest
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.estimate import Estimate
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.laws.held import on_clock, regular_clock
from mlpws.models.laws.protocol import sample_paths
from mlpws.models.laws.search_family import InputFamily
from mlpws.models.laws.state_space import NotStationaryError
from mlpws.problems.doses import score as doses
from mlpws.problems.doses.plan import DoseDataset
from mlpws.problems.doses.result import DoseCapacity
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.rate import secant_rates
from mlpws.questions.capacity.maximising import adaptive_search, grid_search
from mlpws.questions.capacity.result import UNTRUSTED, CapacityResult
from mlpws.questions.generate import Generator, Stimulus, experiment_stimulus
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.settings.run import JobSettings
from mlpws.settings.smc import Bracketing, SmcSettings
from mlpws.settings.tasks import CapacityTask

# Or one extreme trial, which all inputs share, would blank much of the landscape.
_RUNAWAY_SHARE = 0.02
_MEASURED = "rate_bits", "rate_bits_stderr", "status", "n_trials"


def run(
    data: Dataset | DoseDataset, settings: JobSettings, task: CapacityTask, context: Context
) -> CapacityResult | DoseCapacity:
    import pandas as pd

    if isinstance(data, DoseDataset):
        return doses.capacity(doses.scored(data, settings.seed, context))
    experiment = experiment_stimulus(data, settings.seed)
    family = InputFamily.around(settings.input, experiment.process, task.axes, data.dt)
    generator = replace(Generator.of(data, settings, task, context), runaway_share=_RUNAWAY_SHARE)
    scout = replace(
        generator, method=settings.changed(smc=_search_smc(settings.smc, task)), context=context.quiet()
    )
    evaluations = _search(scout, family, task, context)

    # The largest of many noisy rates is too large, so the winner is measured again on fresh trials.
    best, result = _confirmed(generator, family, evaluations, task.final_trials)
    proposed = Stimulus(family.process_at(best), family.base.hold)
    others = {"experiment": generator.information(experiment, task.final_trials, "final")}
    if generator.learned and data.exact_channel:
        exact = Generator(data, settings, context, task.length, data.exact_channel, learned=None)
        for name, stimulus in (("exact", proposed), ("exact_experiment", experiment)):
            others[name] = exact.information(stimulus, task.final_trials, "final")
    return CapacityResult.extending(
        result,
        [*data.findings, *_search_findings(family, best, evaluations)],
        best=family.values_at(best),
        spectra=pd.DataFrame(family.spectra(best, experiment.hold)),
        stimulus=pd.DataFrame(_playable(proposed, task.stimulus_length, data.dt, settings.seed)),
        _evaluations=evaluations,
        _family=family,
        _on_grid=task.search == "grid",
        **others,
    )


def _search_smc(smc: SmcSettings, task: CapacityTask) -> SmcSettings:
    """Ranking inputs takes far fewer particles than a tight bound does."""
    if not isinstance(smc, Bracketing):
        return smc
    return smc.model_copy(update={"particles": smc.particles or task.particles, "plain_trials": task.trials})


def _search(
    generator: Generator, family: InputFamily, task: CapacityTask, context: Context
) -> list[dict[str, Any]]:
    """Evaluations in order. Each is saved at once, so that the same job can go on from there."""
    checkpoints, done = context.checkpoints, dict[str, dict[str, Any]]()
    dimensions = len(family.axes)
    total = task.grid_size**dimensions if task.search == "grid" else task.evaluations

    def objective(point: Floats) -> float:
        key = f"evaluation-{digest(point.round(9).tolist())}"
        row = done.get(key) or (checkpoints.load(key) if checkpoints else None)
        if row is None:
            row = _evaluate(generator, family, point, task.trials or len(generator.source.test))
            if checkpoints:
                checkpoints.save(key, row)
        done[key] = row
        bar.update()
        return row["rate_bits"] or 0.0

    with progress_bar("Searching" if context.progress else None, total, "input") as bar:
        if task.search == "grid":
            grid_search(objective, dimensions, task.grid_size)
        else:
            adaptive_search(objective, dimensions, task.evaluations)
    return list(done.values())


def _evaluate(generator: Generator, family: InputFamily, point: Floats, trials: int) -> dict[str, Any]:
    row = {"point": point.tolist(), **family.values_at(point), **dict.fromkeys(_MEASURED)}
    try:
        result = generator.information(Stimulus(family.process_at(point), family.base.hold), trials, "search")
    except (RunawayError, NotStationaryError) as error:
        return row | {"status": "runaway" if isinstance(error, RunawayError) else "not stationary"}
    if not is_quotable(result):
        return row | UNTRUSTED
    # The plain and the pinned filter err by about as much, in opposite directions.
    curve = result.curve
    middle = (
        curve.mi if curve.mi_plain is None or curve.slope is not None else (curve.mi + curve.mi_plain) / 2
    )
    (rate,) = secant_rates(middle[None], curve.step, result.rate_start or 0, generator.source.dt or 1.0)
    return row | dict(
        zip(_MEASURED, (float(rate), result.rate_bits_stderr, "ok", result.n_trials), strict=True)
    )


def _confirmed(
    generator: Generator, family: InputFamily, evaluations: list[dict[str, Any]], trials: int
) -> tuple[Floats, Estimate]:
    """The best input that does not run away in the larger final sample either."""
    for row in sorted(
        (row for row in evaluations if row["status"] == "ok"), key=lambda row: -row["rate_bits"]
    ):
        point = np.array(row["point"])
        try:
            return point, generator.information(
                Stimulus(family.process_at(point), family.base.hold), trials, "final"
            )
        except RunawayError:
            row.update(rate_bits=None, rate_bits_stderr=None, status="runaway")
    raise MlpwsError(
        "At every input tried, the model ran away or failed, or the input was not stationary; "
        f"narrow {Option('task.axes')}."
    )


def _search_findings(family: InputFamily, best: Floats, evaluations: list[dict[str, Any]]) -> list[Finding]:
    findings = [
        Finding(
            "best_at_edge",
            f"The best {axis.key} lies at the edge of its range, so a better input may lie beyond",
            f"widen {Option('task.axes')}",
            {"low": axis.low, "high": axis.high},
        )
        for axis, share in zip(family.axes, best, strict=True)
        if not 0.01 < share < 0.99
    ]
    if runaways := sum(row["status"] == "runaway" for row in evaluations):
        cause = f"The model ran away at {runaways} of {len(evaluations)} inputs, which were left out"
        remedy = "train it on a broader stimulus to explore those"
        findings.append(Finding("runaway", cause, remedy, {"runaways": runaways, "of": len(evaluations)}))
    return findings


def _playable(stimulus: Stimulus, length: int, dt: float | None, seed: int) -> dict[str, Any]:
    process = on_clock(stimulus.process, regular_clock(1, length, stimulus.hold))
    values = sample_paths(process, 1, length, seeds.generator(seed, "proposed stimulus"))[0]
    names = ["stimulus"] if values.shape[1] == 1 else [f"stimulus{k + 1}" for k in range(values.shape[1])]
    times = {"time (s)": (np.arange(length) * dt).round(9)} if dt else {"step": np.arange(length)}
    return times | dict(zip(names, values.T, strict=True))
