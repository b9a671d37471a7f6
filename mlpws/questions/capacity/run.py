"""Finding the input of the experiment's power that the channel transmits best, and measuring it."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.laws.held import on_clock, regular_clock
from mlpws.models.laws.protocol import sample_paths
from mlpws.models.laws.search_family import InputFamily
from mlpws.problems.series.dataset import Dataset
from mlpws.questions.capacity.result import CapacityResult, Evaluation
from mlpws.questions.capacity.search import search, stimulus_at
from mlpws.questions.generate import Generator, Stimulus, experiment_stimulus
from mlpws.runtime import seeds
from mlpws.settings.run import JobSettings
from mlpws.settings.smc import Bracketing, SmcSettings
from mlpws.settings.tasks.generating import CapacityTask

# The usual numbers of trials: for each input tried, and for the winner. Long trials tell more each, and cost more.
_SEARCH_TRIALS = 200
_FINAL_TRIALS = 1000
_USUAL_LENGTH = 50  # steps, beyond which fewer trials hold as many steps in all
_LEAST_SHARE = 0.1  # of the usual number, which still gives a standard error


def run(data: Dataset, settings: JobSettings, task: CapacityTask, context: Context) -> CapacityResult:
    """Search with a cheap filter, and then measure the best input and the experiment's own with the full one."""
    import pandas as pd

    experiment = experiment_stimulus(data, settings.seed)
    family = InputFamily.around(settings.input, experiment.process, task.axes, data.dt, experiment.hold)
    generator = Generator.of(data, settings, task, context)
    share = np.clip(_USUAL_LENGTH / (task.length or data.length), _LEAST_SHARE, 1)
    trials = task.trials or round(share * _SEARCH_TRIALS)
    final_trials = task.final_trials or round(share * _FINAL_TRIALS)
    smc = _search_smc(settings.smc, task.particles, trials)
    cheap = replace(generator, method=settings.changed(smc=smc), context=context.quiet())
    evaluations = search(cheap, family, task, trials, context)

    # The largest of many noisy rates is too large, so the winner is measured again on fresh trials.
    best, result = _confirmed(generator, family, evaluations, final_trials)
    proposed = stimulus_at(family, best)
    others = {"experiment": generator.information(experiment, final_trials, "final")}
    if generator.learned and data.exact_channel:
        exact = Generator(data, settings, context, task.length, data.exact_channel, learned=None)
        for name, stimulus in (("exact", proposed), ("exact_experiment", experiment)):
            others[name] = exact.information(stimulus, final_trials, "final")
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


def _search_smc(smc: SmcSettings, particles: int, trials: int) -> SmcSettings:
    """Return the filter for the search. Ranking inputs takes far fewer particles than a tight bound does."""
    if not isinstance(smc, Bracketing):
        return smc
    return smc.model_copy(update={"particles": smc.particles or particles, "plain_trials": trials})


def _confirmed(
    generator: Generator, family: InputFamily, evaluations: list[Evaluation], trials: int
) -> tuple[Floats, Estimate]:
    """Return the best input that does not run away in a larger sample either, and its estimate from that sample.

    Any better one that does is marked so in the `evaluations`.
    """
    measured = [row for row in evaluations if row["status"] == "ok"]
    for row in sorted(measured, key=lambda row: -row["rate_bits"]):
        point = np.array(row["point"])
        try:
            return point, generator.information(stimulus_at(family, point), trials, "final")
        except RunawayError:
            row.update(rate_bits=None, rate_bits_stderr=None, status="runaway")
    raise MlpwsError(
        "At every input tried, the model ran away or failed, or the input was not stationary; "
        f"narrow {Option('task.axes')}."
    )


def _search_findings(family: InputFamily, best: Floats, evaluations: list[Evaluation]) -> list[Finding]:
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
        cause = (
            f"Fed its own responses, the model ran away at {runaways} of {len(evaluations)} inputs, "
            "which were left out"
        )
        remedy = "train it on a broader stimulus to explore those"
        findings.append(Finding("runaway", cause, remedy, {"runaways": runaways, "of": len(evaluations)}))
    return findings


def _playable(stimulus: Stimulus, length: int, dt: float | None, seed: int) -> dict[str, Any]:
    """Draw `length` steps of a stimulus, as the columns of stimulus.csv."""
    process = on_clock(stimulus.process, regular_clock(1, length, stimulus.hold))
    values = sample_paths(process, 1, length, seeds.generator(seed, "proposed stimulus"))[0]
    names = ["stimulus"] if values.shape[1] == 1 else [f"stimulus{k + 1}" for k in range(values.shape[1])]
    times = {"time (s)": (np.arange(length) * dt).round(9)} if dt else {"step": np.arange(length)}
    return times | dict(zip(names, values.T, strict=True))
