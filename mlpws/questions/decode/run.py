"""Decoding the held-out stimulus of every fold, and measuring how well that went."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.policy import POLICY
from mlpws.core.recording import Origins
from mlpws.core.trials import Split
from mlpws.io.context import Context
from mlpws.models.channels.view import View
from mlpws.problems.series import fit as pws
from mlpws.problems.series.dataset import Dataset
from mlpws.questions.decode.decoders import LinearDecoder, chosen_decoder, decoded_steps
from mlpws.questions.decode.result import Decoding
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.workers import in_workers
from mlpws.settings.run import JobSettings
from mlpws.settings.smc import BootstrapSmc
from mlpws.settings.tasks.encoding import DecodeTask
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.work import step_seconds
from mlpws.training.fitting import train

_PARTICLES = 512  # unless the user sets a number
_SECONDS_A_FOLD = 0.5  # nominal ones, to choose its decoder


class _Fold(NamedTuple):
    """What the decoding of one fold needs, as `chosen_decoder` explains it."""

    first: ParticleFilter
    seen: Split
    recorded: Split
    view: View
    key: tuple[int, int]


def run(data: Dataset, settings: JobSettings, task: DecodeTask, context: Context) -> Decoding:
    """Fit the channels and the law as for an estimate, and then choose and apply each fold's decoder."""
    particles = int(np.max(getattr(settings.smc, "particles", None) or _PARTICLES))
    # A scheme that is fixed spares the tuning, which serves the bound and not the paths.
    method = settings.changed(smc=BootstrapSmc(particles=particles))
    prepared = pws.prepare(data, method, context)
    train(prepared.untrained, context)
    fitted = pws.fit(data, method, prepared, context, is_mixed=False)
    learned = fitted.learned
    if learned and learned.realigned:
        data = learned.realigned

    folds = []
    for fold, first in enumerate(fitted.filters.marginalisers):
        assert isinstance(first, ParticleFilter)
        view = learned.trained[fold].view if learned else View()
        key = seeds.stream_key(settings.seed, data.fold_name("decoding", fold))
        folds.append(_Fold(first, fitted.seen.folds[fold], data.folds[fold], view, key))
    seconds = sum(
        _SECONDS_A_FOLD + particles * step_seconds(each.first) * each.seen.test.steps for each in folds
    )
    found = []
    regressions = 0
    with (
        in_workers(partial(_decoded, data.hold, task.level), folds, portable_seconds=seconds) as each_fold,
        progress_bar("Decoding" if context.progress else None, len(folds), "fold") as bar,
    ):
        for each, is_linear in each_fold:
            found.append(each)
            regressions += is_linear
            bar.update()
    result = _summarised(data, np.concatenate(found, axis=1), task.level, particles)
    model = learned.summary if learned else "the exact channel"
    if regressions == len(folds):
        model = "a linear regression on the response, which decoded better than the particle filter"
    elif regressions:
        model = (
            f"a linear regression on the response in {regressions} of {len(folds)} folds. Otherwise: {model}"
        )
    return replace(
        result,
        model=model,
        val_loss=learned.val_loss if learned else None,
        findings=[*data.findings, *(learned.findings if learned else ()), *result.findings],
    )


def _decoded(hold: float, level: float, fold: _Fold) -> tuple[Floats, bool]:
    """Return a fold's decoded test trials, and whether a regression gave them."""
    decoder = chosen_decoder(fold.first, fold.seen, fold.recorded, fold.view, hold, level, fold.key)
    if isinstance(decoder, LinearDecoder):
        return decoder.decoded(fold.recorded.test), True
    return decoder.decoded(fold.seen.test, fold.key), False


def _summarised(data: Dataset, decoded: Floats, level: float, particles: int) -> Decoding:
    """Compare the `decoded` test trials, `[(mean, lower, upper), trial, time, feature]`, with their stimulus."""
    mean, lower, upper = decoded
    truth = np.concatenate([split.test.s[:, decoded_steps(split.test)] for split in data.folds])
    is_covered = (lower <= truth) & (truth <= upper)
    per_trial = np.stack([np.square(mean - truth), is_covered], axis=1).mean(axis=(2, 3))
    means, stderrs = mean_and_stderr(per_trial, data.groups)
    error, coverage = means.tolist()
    error_stderr, coverage_stderr = stderrs.tolist()
    findings = []
    if level - coverage > max(POLICY.material, POLICY.sigmas * coverage_stderr):
        cause = (
            f"The band holds {coverage:.0%} of the stimulus and not {level:.0%}, "
            "so the test data are unlike the rest"
        )
        findings.append(Finding("narrow_band", cause, "look for drift or artefacts", {"coverage": coverage}))
    trial, step, time = _places(data)
    order = np.lexsort((step, trial))
    stimulus, mean, lower, upper = (
        each.reshape(len(order), -1)[order] for each in (truth, mean, lower, upper)
    )
    return Decoding(
        dataset=data.name,
        simulated=data.simulated,
        model="",
        particles=particles,
        level=level,
        squared_error=error,
        squared_error_stderr=error_stderr,
        explained=1 - error / max(float(stimulus.var(axis=0).mean()), 1e-300),
        coverage=coverage,
        time_unit="s" if data.dt else "step",
        is_unit_assumed=data.is_unit_assumed,
        findings=findings,
        trial=trial[order].astype(np.int64),
        step=step[order].astype(np.int64),
        time=time[order],
        stimulus=stimulus,
        mean=mean,
        lower=lower,
        upper=upper,
    )


def _places(data: Dataset) -> Floats:
    """Return the trial, step and time of each decoded value, on the stimulus's own clock."""
    places = []  # [trial, (segment, first step)] of each fold
    for split in data.folds:
        test = split.test
        if test.places is None:  # each simulated trial is a segment
            starts = np.arange(len(test))[:, None] * [1, 0]
        else:
            starts = test.places - np.array([0, split.timing.shift])
        places.append(starts + np.array([0, decoded_steps(test).start]))
    segment, first = np.concatenate(places).T[..., None]
    origins = data.origins or Origins.of_whole_trials(segment.max() + 1)
    dt = data.dt or 1.0
    within = first + np.arange(data.length)
    step = origins.steps[segment] + within
    time = dt * step if origins.seconds is None else origins.seconds[segment] + dt * within
    return np.array(np.broadcast_arrays(origins.trials[segment], step, time), float).reshape(3, -1)
