"""The input of the experiment's power that the channel transmits best."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from mlpws import seeds
from mlpws.analysis.rate import secant_rates
from mlpws.analysis.search import adaptive_search, grid_search
from mlpws.arrays import Floats
from mlpws.channels.protocol import Channel
from mlpws.channels.runaway import RunawayError
from mlpws.errors import MlpwsError
from mlpws.estimators.job import Job
from mlpws.files import write_json
from mlpws.inputs.held import on_clock, regular_clock
from mlpws.inputs.protocol import sample_paths
from mlpws.inputs.search_family import InputFamily
from mlpws.inputs.state_space import NotStationaryError
from mlpws.progress import progress_bar
from mlpws.reporting.capacity_plots import capacity_figure
from mlpws.reporting.summary import Rows, summary_rows, with_error
from mlpws.result import Result
from mlpws.settings.models import LstmModel
from mlpws.settings.run import RunSettings
from mlpws.settings.smc import Bracketing, SmcSettings
from mlpws.settings.tasks import CapacityTask
from mlpws.tasks.channel_source import obtain_channel
from mlpws.tasks.generate import Generator, Stimulus, experiment_stimulus

# Or one extreme trial, which all inputs share, would blank much of the landscape.
_RUNAWAY_SHARE = 0.02
_MEASURED = "rate_bits", "rate_bits_stderr", "status", "n_trials"


def capacity(job: Job, settings: RunSettings, task: CapacityTask) -> Rows:
    data, experiment = job.data, experiment_stimulus(job)
    family = InputFamily.around(settings.input, experiment.process, task.axes, data.dt)
    channel, model = obtain_channel(job)
    generator = Generator(job, channel, model, task.length, _RUNAWAY_SHARE)
    scout = replace(generator, job=job.on(data, progress=False, smc=_search_smc(settings.smc, task)))
    evaluations = _search(scout, family, settings, task, job.progress)

    # The largest of many noisy rates is too large, so the winner is measured again on fresh trials.
    best, result = _confirmed(generator, family, evaluations, task.final_trials)
    proposed = Stimulus(family.process_at(best), family.base.hold)
    rates = {
        "predicted": result,
        "predicted_experiment": generator.information(experiment, task.final_trials, "final"),
    }
    if model and data.exact_channel:
        exact = Generator(job, data.exact_channel, None, task.length)
        for name, stimulus in (("exact", proposed), ("exact_experiment", experiment)):
            rates[name] = exact.information(stimulus, task.final_trials, "final")

    job.table(
        "capacity",
        {name: [row.get(name) for row in evaluations] for name in evaluations[0] if name != "point"},
    )
    values = family.values_at(best)
    numbers = {
        f"{name}_{field}": getattr(each, field)
        for name, each in rates.items()
        for field in ("rate_bits", "rate_bits_stderr")
    }
    job.summary("capacity", {"best": values, "evaluations": len(evaluations), **numbers})
    spectra = family.spectra(best, experiment.hold)
    job.table("spectra", spectra)
    job.figure(
        "capacity",
        capacity_figure(family, evaluations, best, spectra, task.search == "grid", result, data.label),
    )
    job.table("stimulus", _playable(proposed, task.stimulus_length, data.dt, settings.seed), is_finding=False)
    result = replace(
        result, warnings=[*data.warnings, *result.warnings, *_search_warnings(family, best, evaluations)]
    )
    job.announce(result)

    def rate(name: str) -> str:
        return f"{with_error(rates[name].rate_bits or 0, rates[name].rate_bits_stderr or 0)} bit/{result.time_unit}"

    rows = [
        (
            "Best input",
            ", ".join(f"{key} = {value:.3g}" for key, value in values.items())
            + f" ({len(evaluations)} tried)",
        ),
        (
            "Capacity",
            f"{rate('predicted')}, against {rate('predicted_experiment')} for the experiment's input",
        ),
    ]
    if "exact" in rates:
        rows.append(("Exact", f"{rate('exact')}, against {rate('exact_experiment')}"))
    return rows + summary_rows(result)


def _search_smc(smc: SmcSettings, task: CapacityTask) -> SmcSettings:
    """Ranking inputs takes far fewer particles than a tight bound does."""
    if not isinstance(smc, Bracketing):
        return smc
    return smc.model_copy(update={"particles": smc.particles or task.particles, "plain_trials": task.trials})


def _search(
    generator: Generator, family: InputFamily, settings: RunSettings, task: CapacityTask, progress: bool
) -> list[dict[str, Any]]:
    """Evaluations in order. Each is saved at once, and taken up again by a run of the same search."""
    directory = generator.job.directory
    path = directory / "search.json" if directory else None
    identity = _identity(generator.channel, settings)
    saved, done = _saved_evaluations(path, identity), dict[str, dict[str, Any]]()
    dimensions = len(family.axes)
    total = task.grid_size**dimensions if task.search == "grid" else task.evaluations

    def objective(point: Floats) -> float:
        key = json.dumps(point.round(9).tolist())
        if key not in saved:
            saved[key] = _evaluate(generator, family, point, task.trials or len(generator.job.data.test))
            if path:
                write_json(path, {"format": 1, "identity": identity, "evaluations": saved})
        done[key] = saved[key]
        bar.update()
        return saved[key]["rate_bits"] or 0.0

    with progress_bar("Searching" if progress else None, total, "input") as bar:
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
    # The plain and the pinned filter err by about as much, in opposite directions.
    curve, job = result.curve, generator.job
    assert curve.mi_plain is not None
    middle = curve.mi if curve.slope is not None else (curve.mi + curve.mi_plain) / 2
    (rate,) = secant_rates(middle[None], result.rate_start or 0, job.data.dt or 1.0)
    return row | dict(
        zip(_MEASURED, (float(rate), result.rate_bits_stderr, "ok", result.n_trials), strict=True)
    )


def _confirmed(
    generator: Generator, family: InputFamily, evaluations: list[dict[str, Any]], trials: int
) -> tuple[Floats, Result]:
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
        "At every input tried, the model ran away or the input was not stationary; narrow task.axes."
    )


def _search_warnings(family: InputFamily, best: Floats, evaluations: list[dict[str, Any]]) -> list[str]:
    warnings = [
        f"The best {axis.key} lies at the edge of its range, so a better input may lie beyond; widen task.axes."
        for axis, share in zip(family.axes, best, strict=True)
        if not 0.01 < share < 0.99
    ]
    if runaways := sum(row["status"] == "runaway" for row in evaluations):
        warnings.append(
            f"The model ran away at {runaways} of {len(evaluations)} inputs, which were left out; "
            "train it on a broader stimulus to explore those."
        )
    return warnings


def _identity(channel: Channel, settings: RunSettings) -> str:
    """All that an evaluation depends on."""
    extent = {"search", "grid_size", "evaluations", "final_trials", "stimulus_length"}
    left_out: dict[str, Any] = {"logger": True, "checkpoint_seconds": True, "task": extent}
    # Keys that are younger than the file's format count only where they change something.
    if settings.smc.proposal != "regression":
        left_out["smc"] = {"proposal"}
    if isinstance(settings.model, LstmModel) and not settings.model.bfloat16:
        left_out["model"] = {"bfloat16"}
    digest = hashlib.sha256(settings.model_dump_json(exclude=left_out).encode())
    for value in channel.state_dict().values() if isinstance(channel, nn.Module) else ():
        digest.update(value.cpu().numpy().tobytes())
    return digest.hexdigest()


def _saved_evaluations(path: Path | None, identity: str) -> dict[str, dict[str, Any]]:
    if path is None or not path.exists():
        return {}
    try:
        stored = json.loads(path.read_text("utf-8"))
        if stored["identity"] == identity:
            return dict(stored["evaluations"])
    except (ValueError, KeyError, TypeError) as error:
        raise MlpwsError(f"{path} is damaged; delete it to search afresh.") from error
    raise MlpwsError(f"{path} belongs to a search with another model or other settings; use a new directory.")


def _playable(stimulus: Stimulus, length: int, dt: float | None, seed: int) -> dict[str, Any]:
    process = on_clock(stimulus.process, regular_clock(1, length, stimulus.hold))
    values = sample_paths(process, 1, length, seeds.generator(seed, "proposed stimulus"))[0]
    names = ["stimulus"] if values.shape[1] == 1 else [f"stimulus{k + 1}" for k in range(values.shape[1])]
    times = {"time (s)": (np.arange(length) * dt).round(9)} if dt else {"step": np.arange(length)}
    return times | dict(zip(names, values.T, strict=True))
