"""The information rate of each cell, of all together, and their redundancy."""

from dataclasses import replace

import numpy as np

from mlpws.analysis.means import mean_and_stderr
from mlpws.channels.ganglion import GanglionChannel
from mlpws.data.dataset import Dataset, Split
from mlpws.errors import MlpwsError
from mlpws.estimators.job import Job
from mlpws.pipeline import run_job
from mlpws.progress import progress_bar
from mlpws.reporting.recorder import Recorder
from mlpws.reporting.spike_plots import cell_rates_figure
from mlpws.reporting.summary import Rows, summary_rows, with_error
from mlpws.result import Result
from mlpws.settings.models import CnnModel, GlmModel, LstmModel, ModelSettings, SavedModel
from mlpws.settings.run import RunSettings
from mlpws.settings.tasks import CellsTask
from mlpws.tasks.validate import repeats_of, report_validation
from mlpws.trials import Trials


def cell_rates(job: Job, settings: RunSettings, task: CellsTask) -> Rows:
    data, estimator = job.data, settings.estimator.name
    names = data.response_names or tuple(str(column + 1) for column in range(data.test.x.shape[2]))
    if estimator not in ("mlpws", "doe", "pws") or (
        estimator == "pws" and not isinstance(data.exact_channel, GanglionChannel)
    ):
        raise MlpwsError("task=cells works with estimator=mlpws or doe, and with pws on dataset=retina_sim.")
    trainer = settings.trainer.model_copy(
        update={"max_epochs": min(task.max_epochs, settings.trainer.max_epochs)}
    )
    model = _single_cell_model(settings.model, task.hidden_size)

    repeats = repeats_of(job, "task.validation") if task.validation else None

    singles = []
    with progress_bar("Cells" if job.progress else None, len(names), "cell") as bar:
        for column, name in enumerate(names):
            observers = [observer.within(f"cells/{name}") for observer in job.observers]
            single = job.on(
                _one_cell(data, column, name),
                observers=observers,
                progress=False,
                model=model,
                trainer=trainer,
            )
            own_repeats = repeats and replace(repeats, x=repeats.x[..., [column]])
            singles.append(_estimate(single.apart(f"cell{column}"), own_repeats, announce=True))
            bar.update()

    # Its result is announced last, so that result.json marks a finished run.
    population = _estimate(job, repeats, announce=False)

    fields = ("rate_bits", "rate_bits_stderr", "mi", "mi_stderr", "particles")
    columns = {field: [getattr(single, field) for single in singles] for field in fields}
    job.table("cells", {"cell": list(names), **columns})
    totals = _totals(population, singles, data)
    job.summary("redundancy", totals)
    job.figure("cells", cell_rates_figure(names, singles, totals, population, data.label))
    troubled = [
        name
        for name, single in zip(names, singles, strict=True)
        if set(single.warnings) - set(population.warnings)
    ]
    if troubled:
        note = f"Cell(s) {', '.join(troubled)} drew warnings of their own; read them in cells/<cell>/result.json."
        population = replace(population, warnings=[*population.warnings, note])
    job.announce(population)
    rows = [
        (
            "Sum of cells",
            f"{with_error(totals['sum_bits'], totals['sum_bits_stderr'])} bit/{population.time_unit}",
        )
    ]
    if "redundancy" in totals:
        rows.append(
            (
                "Redundancy",
                f"{with_error(totals['redundancy'], totals['redundancy_stderr'])} (1 - population / sum)",
            )
        )
    return rows + summary_rows(population)


def _estimate(job: Job, repeats: Trials | None, announce: bool) -> Result:
    recorder = Recorder()
    result = run_job(replace(job, observers=[*job.observers, recorder]), announce)
    if repeats:
        report_validation(replace(job, given_channels=list(recorder.channels.values())[:1]), repeats)
    return result


def _single_cell_model(model: ModelSettings, hidden_size: int) -> ModelSettings:
    match model:
        case SavedModel():
            raise MlpwsError("task=cells trains a model for each cell, so model=saved cannot apply.")
        case CnnModel() | LstmModel():
            return model.model_copy(update={"hidden_size": hidden_size, "rank": 0})
        case GlmModel():
            return model.model_copy(update={"rank": 0})
    return model


def _one_cell(data: Dataset, column: int, name: str) -> Dataset:
    folds = [Split(*(replace(part, x=part.x[..., [column]]) for part in split.parts)) for split in data.folds]
    exact = data.exact_channel.subset([column]) if isinstance(data.exact_channel, GanglionChannel) else None
    return replace(data.with_folds(folds), exact_channel=exact, response_names=(name,))


def _totals(population: Result, singles: list[Result], data: Dataset) -> dict[str, float]:
    """All cells saw the same windows, so sums and ratios are formed window by window before any error."""
    together = np.asarray(population.trial_rates)
    apart = np.sum([np.asarray(single.trial_rates) for single in singles], axis=0)
    totals = {}
    for name, rates in (("population_bits", together), ("sum_bits", apart)):
        totals[name], totals[f"{name}_stderr"] = map(float, mean_and_stderr(rates, data.test.groups))
    # A ratio means nothing unless its denominator is clearly positive.
    if totals["sum_bits"] > 3 * totals["sum_bits_stderr"]:
        ratio = together.mean() / apart.mean()
        _, stderr = mean_and_stderr((together - ratio * apart) / apart.mean(), data.test.groups)
        totals |= {"redundancy": float(1 - ratio), "redundancy_stderr": float(stderr)}
    return totals
