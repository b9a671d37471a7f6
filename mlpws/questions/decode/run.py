"""The stimulus as the response tells it, on held-out data."""

from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.policy import POLICY
from mlpws.core.recording import Origins
from mlpws.io.context import Context
from mlpws.models.channels.view import View
from mlpws.problems.doses import score as doses
from mlpws.problems.doses.plan import DoseDataset
from mlpws.problems.doses.result import DoseDecoding
from mlpws.problems.series import fit as pws
from mlpws.problems.series.dataset import Dataset
from mlpws.questions.decode.decoders import LinearDecoder, chosen_decoder, decoded_steps
from mlpws.questions.decode.result import Decoding
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.workers import in_workers
from mlpws.settings.run import JobSettings
from mlpws.settings.smc import BootstrapSmc
from mlpws.settings.tasks import DecodeTask
from mlpws.smc.filter import ParticleFilter
from mlpws.training.fitting import train

_PARTICLES = 512


def run(
    data: Dataset | DoseDataset, settings: JobSettings, task: DecodeTask, context: Context
) -> Decoding | DoseDecoding:
    if isinstance(data, DoseDataset):
        return _of_doses(data, settings.seed, context)
    particles = int(np.max(getattr(settings.smc, "particles", None) or _PARTICLES))
    # A scheme that is fixed spares the tuning, which serves the bound and not the paths.
    method = settings.changed(smc=BootstrapSmc(particles=particles))
    prepared = pws.prepare(data, method, context)
    train(prepared.untrained, context)
    fitted = pws.fit(data, method, prepared, context, is_mixed=False)
    learned = fitted.learned
    data = (learned and learned.realigned) or data

    def decoded(fold: int) -> tuple[Floats, bool]:
        """The fold's decoded test trials, and whether a regression gave them."""
        first, seen = fitted.filters.marginalisers[fold], fitted.seen.folds[fold]
        assert isinstance(first, ParticleFilter)
        view = learned.trained[fold].view if learned else View()
        key = seeds.stream_key(settings.seed, data.fold_name("decoding", fold))
        decoder = chosen_decoder(first, seen, data.folds[fold], view, data.hold, task.level, key)
        if isinstance(decoder, LinearDecoder):
            return decoder.decoded(data.folds[fold].test), True
        return decoder.decoded(seen.test, key), False

    found, regressions, folds = [], 0, range(len(data.folds))
    with (
        in_workers(decoded, folds) as each_fold,
        progress_bar("Decoding" if context.progress else None, len(folds), "fold") as bar,
    ):
        for each, is_linear in each_fold:
            found.append(each)
            regressions += is_linear
            bar.update()
    result = _summarised(data, np.concatenate(found, axis=1), task.level, particles)
    model = learned.summary if learned else "the exact channel"
    if regressions == len(folds):
        model = "a linear regression on the response, which decoded better than the particles"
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


def _summarised(data: Dataset, decoded: Floats, level: float, particles: int) -> Decoding:
    mean, lower, upper = decoded
    truth = np.concatenate([split.test.s[:, decoded_steps(split.test)] for split in data.folds])
    per_trial = np.stack([np.square(mean - truth), (lower <= truth) & (truth <= upper)], axis=1).mean(
        axis=(2, 3)
    )
    (error, coverage), (error_stderr, coverage_stderr) = (
        each.tolist() for each in mean_and_stderr(per_trial, data.groups)
    )
    cause = f"The band holds {coverage:.0%} of the stimulus and not {level:.0%}, so the test data are unlike the rest"
    is_narrow = level - coverage > max(POLICY.material, POLICY.sigmas * coverage_stderr)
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
        findings=[Finding("narrow_band", cause, "look for drift or artefacts", {"coverage": coverage})]
        * is_narrow,
        trial=trial[order].astype(np.int64),
        step=step[order].astype(np.int64),
        time=time[order],
        stimulus=stimulus,
        mean=mean,
        lower=lower,
        upper=upper,
    )


def _places(data: Dataset) -> Floats:
    """The trial, step and time of each decoded value, on the stimulus's own clock."""
    places = []
    for split in data.folds:
        test, shift = split.test, split.timing.shift
        own = (
            np.arange(len(test))[:, None] * [1, 0]
            if test.places is None
            else test.places - np.array([0, shift])
        )
        places.append(own + np.array([0, decoded_steps(test).start]))
    segment, first = np.concatenate(places).T[..., None]
    origins, dt = data.origins or Origins.of_whole_trials(segment.max() + 1), data.dt or 1.0
    within = first + np.arange(data.length)
    step = origins.steps[segment] + within
    time = dt * step if origins.seconds is None else origins.seconds[segment] + dt * within
    return np.array(np.broadcast_arrays(origins.trials[segment], step, time), float).reshape(3, -1)


def _of_doses(data: DoseDataset, seed: int, context: Context) -> DoseDecoding:
    scores = doses.scored(data, seed, context, with_curve=False)
    evidence, cells, estimate = scores.evidence, data.cells, doses.information(scores)
    # Where doses tie, each gets its share of the cell.
    votes = evidence == evidence.max(axis=1, keepdims=True)
    votes, dose = votes / votes.sum(axis=1, keepdims=True), cells.dose
    confusion = np.array([votes[dose == each].mean(axis=0) for each in range(len(cells.doses))])
    accuracy = float(confusion.diagonal().mean())
    misses = (votes[np.arange(len(dose)), dose] - confusion.diagonal()[dose]) / np.bincount(dose)[dose]
    _, stderr = mean_and_stderr(misses * len(dose) / len(cells.doses), cells.independent)
    return DoseDecoding(
        doses=cells.doses,
        confusion=confusion,
        accuracy=accuracy,
        accuracy_stderr=float(stderr),
        decoded=np.array(cells.doses)[evidence.argmax(axis=1)],
        n_cells=len(dose),
        model=estimate.model or "",
        findings=estimate.findings,
    )
