"""Finding the input that a system transmits best, and measuring it on fresh trials."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.laws.free_spectrum import CYCLES, FreeSpectrum
from mlpws.models.laws.held import on_clock, regular_clock
from mlpws.models.laws.power import density_of
from mlpws.models.laws.protocol import sample_paths
from mlpws.models.laws.search_family import InputFamily
from mlpws.problems.problem import Problem
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.problem import trials_of
from mlpws.questions.capacity.familiarity import MOST_CONCENTRATION, unfamiliar_findings
from mlpws.questions.capacity.families import Family, family_for, stimulus_at
from mlpws.questions.capacity.plots import Landscape
from mlpws.questions.capacity.resimulation import Resimulation
from mlpws.questions.capacity.result import CapacityResult, Evaluation, SpectrumCapacity
from mlpws.questions.capacity.search import climb_parameters, search_grid
from mlpws.questions.capacity.spectrum import climb_spectrum
from mlpws.questions.capacity.trying import System, Trier
from mlpws.questions.generate import Generator, Stimulus, experiment_stimulus
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.settings.estimators import Pws
from mlpws.settings.run import JobSettings
from mlpws.settings.smc import Bracketing
from mlpws.settings.tasks.generating import CapacityTask

# The usual numbers of trials: for each input tried, and for the winner. Long trials tell more each, and cost more.
_SEARCH_TRIALS = 200
_FINAL_TRIALS = 1000
_EXACT_FINAL_TRIALS = 4000  # where no particles are needed, and a trial costs next to nothing
_USUAL_LENGTH = 50  # steps, beyond which fewer trials hold as many steps in all
_LEAST_SHARE = 0.1  # of the usual number, which still gives a standard error
_SPECTRUM_LENGTH = 200  # steps at the least; in shorter trials, a narrow band has not settled to its rate
_SEARCH_BUDGET = 0.5  # nominal seconds of the filter, for each input tried
_INPUTS_AN_AXIS = 8
_MOST_GRID_INPUTS = 10_000


def run(problem: Problem, settings: JobSettings, task: CapacityTask, context: Context) -> CapacityResult:
    """Search with a cheap filter, and then measure the best input and the experiment's own with the full one."""
    import pandas as pd

    data, is_learned = trials_of(problem), settings.estimator.channel == "learned"
    redriven = None if is_learned else problem.redriven(settings)
    experiment = experiment_stimulus(data, settings.seed)
    family = family_for(data, settings, task, experiment)
    most_inputs = _most_inputs(family, task)
    if isinstance(family, FreeSpectrum) and not task.length and data.length < _SPECTRUM_LENGTH:
        task = task.model_copy(update={"length": _SPECTRUM_LENGTH})
    length = task.length or data.length
    system: System
    if redriven:
        system = Resimulation(redriven, settings, context, length)
    else:
        system = replace(Generator.of(_all_to_train_on(data), settings, task, context), source=data)
    share = np.clip(_USUAL_LENGTH / length, _LEAST_SHARE, 1)
    trials = task.trials or round(share * _SEARCH_TRIALS)

    with progress_bar("Searching" if context.progress else None, most_inputs, "input") as bar:
        trier = Trier(_cheap(system, task.particles, trials), family, trials, context.checkpoints, bar.update)
        if isinstance(family, FreeSpectrum):
            ranked = climb_spectrum(trier, family, most_inputs, is_learned)
        elif task.search == "grid":
            ranked = search_grid(trier, family, task.grid_size)
        else:
            ranked = climb_parameters(trier, family, most_inputs)

    # The largest of many noisy rates is too large, so the winner is measured again on fresh trials.
    is_exact = all(row["particles"] == 0 for row in ranked)
    final_trials = task.final_trials or round(share * (_EXACT_FINAL_TRIALS if is_exact else _FINAL_TRIALS))
    best, result = _confirmed(system, family, ranked, final_trials)
    proposed = stimulus_at(family, best)
    others = {"experiment": system.information(experiment, final_trials, "final")}
    findings = [*_edge_findings(family, best), *_runaway_findings(trier.evaluations)]
    if not redriven:  # whose estimate has the findings of its own trials
        findings = [*data.findings, *findings]
    if is_learned:
        findings += unfamiliar_findings(
            proposed, data.folds[0].train, seeds.generator(settings.seed, "familiar")
        )
        count = task.final_trials or round(share * _FINAL_TRIALS)
        others |= _through_true_channel(problem, settings, task, context, (proposed, experiment), count)
    is_free = isinstance(family, FreeSpectrum)
    spectra = _spectra(experiment, proposed, data.dt, is_free)
    found = CapacityResult.extending(
        result,
        findings,
        best=family.values_at(best) if isinstance(family, InputFamily) else _quartiles(spectra),
        spectra=pd.DataFrame(spectra),
        stimulus=pd.DataFrame(_playable(proposed, task.stimulus_length, data.dt, settings.seed)),
        _evaluations=trier.evaluations,
        _landscape=_landscape(family, task),
        **others,
    )
    return SpectrumCapacity.of(found) if is_free else found


def _most_inputs(family: Family, task: CapacityTask) -> int:
    """Return how many inputs the search may try, and refuse a grid that it would never finish."""
    axes = len(family.axes) if isinstance(family, InputFamily) else 0
    if task.search != "grid":
        return task.evaluations or _INPUTS_AN_AXIS * max(axes, 2)
    if task.grid_size**axes > _MOST_GRID_INPUTS:
        raise MlpwsError(
            f"This grid has more than {_MOST_GRID_INPUTS:,} inputs; lower {Option('task.grid_size')}, or use "
            f"{Option('task.search', 'adaptive')}."
        )
    return int(task.grid_size**axes)


def _all_to_train_on(data: Dataset) -> Dataset:
    """Add the test trials of a cross-fitted recording to its first fold's training trials, as none will be scored."""
    if len(data.folds) == 1:
        return data
    split = data.folds[0]
    return data.with_folds(
        [replace(split, train=Trials.joined([split.train, split.test]), test=split.test[:0])]
    )


def _cheap(system: System, particles: int | None, trials: int) -> System:
    """Return the system with the filter for the search. Ranking inputs takes far fewer particles than a tight bound."""
    smc = system.method.smc
    if isinstance(smc, Bracketing):
        changes: dict[str, Any] = {"particles": smc.particles or particles, "budget": _SEARCH_BUDGET}
        if isinstance(system, Generator):  # whose plain filter would otherwise score only some of the trials
            changes["plain_trials"] = trials
        smc = smc.model_copy(update=changes)
    return replace(system, method=system.method.changed(smc=smc), context=system.context.quiet())


def _confirmed(
    system: System, family: Family, ranked: list[Evaluation], trials: int
) -> tuple[Floats, Estimate]:
    """Return the best input that does not run away in a larger sample either, and its estimate from that sample.

    Any better one that does is marked so in its row.
    """
    for row in ranked:
        point = np.array(row["point"])
        try:
            return point, system.information(stimulus_at(family, point), trials, "final")
        except RunawayError:
            row.update(rate_bits=None, rate_bits_stderr=None, status="runaway")
    remedy = f"narrow {Option('task.axes')}" if isinstance(family, InputFamily) else "train it on more data"
    raise MlpwsError(
        f"At every input tried, the model ran away or failed, or the input was not stationary; {remedy}."
    )


def _through_true_channel(
    problem: Problem,
    settings: JobSettings,
    task: CapacityTask,
    context: Context,
    stimuli: tuple[Stimulus, Stimulus],
    trials: int,
) -> dict[str, Estimate]:
    """Measure the best input and the experiment's by the exact channel of a simulation, where there is one."""
    data = trials_of(problem)
    named = list(zip(("exact", "exact_experiment"), stimuli, strict=True))
    system: System
    if data.exact_channel:
        system = Generator(data, settings, context, task.length, data.exact_channel, learned=None)
        return {name: system.information(stimulus, trials, "final") for name, stimulus in named}
    # A model may take no input, or be one that the exact filter refuses. The learned result then stands alone.
    with suppress(MlpwsError):
        if redriven := problem.redriven(settings):
            system = Resimulation(
                redriven, settings.changed(estimator=Pws()), context, task.length or data.length
            )
            return {name: system.information(stimulus, trials, "final") for name, stimulus in named}
    return {}


def _edge_findings(family: Family, best: Floats) -> list[Finding]:
    """Warn where the limits of the family have held the best input back."""
    if isinstance(family, InputFamily):
        return [
            Finding(
                "best_at_edge",
                f"The best {axis.key} lies at the edge of its range, so a better input may lie beyond",
                f"widen {Option('task.axes')}",
                {"low": axis.low, "high": axis.high},
            )
            for axis, share in zip(family.axes, best, strict=True)
            if not 0.01 < share < 0.99
        ]
    if (held_back := float(best[best >= family.ceiling].sum() / best.sum())) < POLICY.material:
        return []
    cause = (
        f"A learned model gets at most {MOST_CONCENTRATION:g} times the recorded power at any frequency, and "
        f"{held_back:.0%} of the best input's power is at that limit, so a better input may lie beyond"
    )
    remedy = "record with this stimulus, and search again"
    return [Finding("best_at_edge", cause, remedy, {"low": 0.0, "high": MOST_CONCENTRATION})]


def _runaway_findings(evaluations: list[Evaluation]) -> list[Finding]:
    if not (runaways := sum(row["status"] == "runaway" for row in evaluations)):
        return []
    cause = (
        f"Fed its own responses, the model ran away at {runaways} of {len(evaluations)} inputs, "
        "which were left out"
    )
    remedy = "train it on a broader stimulus to explore those"
    return [Finding("runaway", cause, remedy, {"runaways": runaways, "of": len(evaluations)})]


def _landscape(family: Family, task: CapacityTask) -> Landscape:
    if isinstance(family, FreeSpectrum):
        return Landscape()
    return Landscape(axes=family.axes, experiment=family.own_values, on_grid=task.search == "grid")


def _spectra(experiment: Stimulus, best: Stimulus, dt: float | None, is_free: bool) -> dict[str, Floats]:
    """Return the one-sided power densities of the two inputs, as the columns of spectra.csv.

    A free spectrum is that of the frames' values, on an even grid, which is how `input=spectrum` takes it.
    """
    step, inputs = dt or 1.0, {"experiment": experiment, "best": best}
    if is_free:
        frame = step * best.hold
        densities = {name: 2 * frame * density_of(each.process, CYCLES) for name, each in inputs.items()}
        return {"frequency": CYCLES / frame, **densities}
    cycles = np.geomspace(1e-3, 0.5, 400)
    spectra: dict[str, Floats] = {"frequency": cycles / step}
    for name, each in inputs.items():
        # Holding each frame multiplies the spectrum by a squared sinc.
        held = np.sinc(cycles * each.hold) ** 2 / np.sinc(cycles) ** 2
        spectra[name] = 2 * step * each.hold * held * density_of(each.process, cycles * each.hold)
    return spectra


def _quartiles(spectra: dict[str, Floats]) -> dict[str, float]:
    """Describe a free spectrum by the frequencies below which a quarter, a half and three quarters of its power lie."""
    shares = np.cumsum(spectra["best"]) / spectra["best"].sum()
    names = {"lower_frequency": 0.25, "median_frequency": 0.5, "upper_frequency": 0.75}
    return {name: float(np.interp(share, shares, spectra["frequency"])) for name, share in names.items()}


def _playable(stimulus: Stimulus, length: int, dt: float | None, seed: int) -> dict[str, Any]:
    """Draw `length` steps of a stimulus, as the columns of stimulus.csv."""
    process = on_clock(stimulus.process, regular_clock(1, length, stimulus.hold))
    values = sample_paths(process, 1, length, seeds.generator(seed, "proposed stimulus"))[0]
    names = ["stimulus"] if values.shape[1] == 1 else [f"stimulus{k + 1}" for k in range(values.shape[1])]
    times = {"time (s)": (np.arange(length) * dt).round(9)} if dt else {"step": np.arange(length)}
    return times | dict(zip(names, values.T, strict=True))
