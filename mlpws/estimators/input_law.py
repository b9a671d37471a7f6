"""The P(s) that each fold is marginalised over, and how far it can be trusted."""

from dataclasses import dataclass, field

import numpy as np

from mlpws import seeds
from mlpws.analysis.curves import Bound, Checks, weakest
from mlpws.arrays import Floats
from mlpws.data.dataset import Dataset, Split
from mlpws.findings import Finding
from mlpws.inputs.checks import departures, innovations, looks_log_normal, without_outliers
from mlpws.inputs.fitting import few_levels, fit_autoregressive, fit_markov
from mlpws.inputs.held import on_clock
from mlpws.inputs.independence import feedback_share, is_repeated
from mlpws.inputs.markov import MarkovProcess
from mlpws.inputs.protocol import InputProcess, path_log_prob
from mlpws.inputs.state_space import StateSpaceProcess
from mlpws.settings.inputs import FittedInput
from mlpws.trials import Trials

_MOST_SHOWN = 200_000


@dataclass(frozen=True)
class InputLaw:
    processes: list[InputProcess]  # one for each fold
    bound: Bound
    findings: list[Finding]
    checks: Checks = field(default_factory=lambda: Checks("known, since the trials were drawn from it"))


def input_law(data: Dataset, seed: int) -> InputLaw:
    given = data.input
    if data.drawn_from_input and not isinstance(given, FittedInput):
        return InputLaw([given] * len(data.folds), "strict", [])
    trials, rng = Trials.joined(data.folds[0].parts), seeds.generator(seed, "input check")
    trials = trials[np.argsort(trials.groups, kind="stable")]
    fitted = isinstance(given, FittedInput)
    if isinstance(given, FittedInput):
        levels = few_levels(trials.s)
        processes = [_fit(split, levels, given.order) for split in data.folds]
    else:
        processes = [given] * len(data.folds)

    paths = trials.frame_values
    # Frames that a window shares with the one before would count twice.
    shared = paths.shape[1] * (trials.warmup + data.overlap) // trials.s.shape[1]
    noise = innovations(processes[0], paths, rng)[:, shared:]
    mismatch = _mismatch(processes[0], paths, noise, "fitted" if fitted else "declared")
    broken = _broken_assumptions(processes[0], trials, trials.warmup + data.overlap, noise, rng)
    trusted = data.input_is_exact and not fitted and not mismatch
    bound = weakest("strict" if trusted else "fitted-input", "none" if broken else "strict")
    return InputLaw(
        processes,
        bound,
        mismatch + broken,
        Checks(_describe(processes[0], fitted, data.hold), noise[: 1 + _MOST_SHOWN // noise[0].size]),
    )


def _describe(process: InputProcess, fitted: bool, hold: float) -> str:
    kind = "as declared"
    if fitted and isinstance(process, MarkovProcess):
        independent = (process.probabilities[:-1] == process.probabilities[0]).all()
        kind = f"fitted, with {len(process.levels)} levels and {'independent steps' if independent else 'Markov steps'}"
    elif fitted and isinstance(process, StateSpaceProcess):
        kind = (
            f"fitted, AR({len(process.transition) // process.dimension if process.transition.any() else 0})"
        )
    return kind + (f", held for {hold:.4g} steps a frame" if hold > 1 else "")


def _fit(split: Split, levels: Floats | None, order: int | None) -> InputProcess:
    train, validation = split.train.frame_values, split.validation.frame_values
    return (
        fit_autoregressive(train, validation, order)
        if levels is None
        else fit_markov(levels, train, validation, order)
    )


def _mismatch(process: InputProcess, paths: Floats, noise: Floats, kind: str) -> list[Finding]:
    if not np.isfinite(path_log_prob(process, paths)).all():
        cause = "it takes values or steps that this law never produces"
    elif found := departures(noise):
        cause = f"its innovations {' and '.join(found)}"
    else:
        return []
    remedy = (
        "its logarithm looks more Gaussian, so try the log transform (dataset.transform=log)"
        if looks_log_normal(paths) and few_levels(paths) is None
        else "declare the law that generated it (input=...)"
    )
    cause = (
        f"The stimulus does not follow the {kind} input law, as {cause}, so the estimate may exceed the true "
        "information"
    )
    numbers = {"innovation_mean": float(noise.mean()), "innovation_std": float(noise.std())}
    return [Finding("input_mismatch", cause, remedy, numbers)]


def _broken_assumptions(
    process: InputProcess, trials: Trials, shared: int, noise: Floats, rng: np.random.Generator
) -> list[Finding]:
    if is_repeated(without_outliers(noise), trials.frame_values):
        cause = "The same stimulus is repeated, so the model can learn it by heart and the result is no bound"
        return [Finding("repeated_stimulus", cause, "use only trials or stretches with a fresh stimulus")]
    each_step = without_outliers(innovations(on_clock(process, trials.frames), trials.s, rng))
    if share := feedback_share(*(part[:, shared:] for part in (each_step, trials.s, trials.x))):
        cause = (
            f"Past responses predict the next stimulus ({share:.1%} of its innovations' variance), which means "
            "feedback or misaligned clocks, so the result is no bound"
        )
        return [Finding("feedback", cause, "check the alignment, or use open-loop data", {"share": share})]
    return []
