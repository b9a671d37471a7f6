"""Each fold's particle filter: its proposal, its scheme and its number of particles."""

import math
from dataclasses import replace

from mlpws.arrays import spread_indices
from mlpws.channels.protocol import Channel, TensorChannel
from mlpws.data.dataset import Split
from mlpws.errors import MlpwsError
from mlpws.estimators.input_law import InputLaw
from mlpws.estimators.job import Job
from mlpws.inputs.protocol import InputProcess
from mlpws.inputs.state_space import StateSpaceProcess
from mlpws.settings.smc import Bracketing, GuidedSmc, Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.learned_proposal import LearnedProposal
from mlpws.smc.regressed_proposal import RegressedProposal
from mlpws.smc.tuning import CANDIDATES, FEWEST_PARTICLES, REGRESSED, USEFUL_SPREAD, tune
from mlpws.training.proposal import ProposalLearner

# For measuring a gap on validation trials.
_FEWEST_TRIALS, _MOST_TRIALS, _FEWEST_STEPS = 16, 256, 8000


def check_scheme(job: Job, law: InputLaw) -> None:
    """Refuse an impossible scheme before any time goes into training."""
    smc = job.method.smc
    if _is_gaussian(law.processes[0], job.data.folds[0]):
        return
    if isinstance(smc, GuidedSmc):
        raise MlpwsError(
            f"smc={smc.name} trains its proposal by gradients through the input, which must be Gaussian and "
            "not held across frames; use smc=auto."
        )
    if smc.proposal == "regression":
        raise MlpwsError(
            "smc.proposal=regression needs a Gaussian input that is not held across frames; use smc.proposal=prior."
        )


def first_filter(job: Job, fold: int, process: InputProcess, channel: Channel) -> ParticleFilter:
    """As the settings have it, with the fewest particles."""
    smc = job.method.smc
    particle_filter = ParticleFilter(process, channel, FEWEST_PARTICLES, smc.scheme or Scheme())
    if isinstance(smc, GuidedSmc):
        return replace(particle_filter, proposal=_proposal(job, fold, particle_filter, smc))
    if smc.proposal == "regression":
        return replace(
            particle_filter, proposal=_regressed(process, job.data.folds[fold], particle_filter.scheme)
        )
    return particle_filter


def tuned_filter(job: Job, fold: int, particle_filter: ParticleFilter, smc: Bracketing) -> ParticleFilter:
    """Each fold chooses for itself: another fold's validation trials are among its test trials."""
    split = job.data.folds[fold]
    scored = len(job.data.test) * (1 - job.data.overlap / split.test.length)
    # An eighth of the test trials keeps the choice far cheaper than the estimate that it serves.
    count = min(max(len(split.test) // 8, _FEWEST_TRIALS, _FEWEST_STEPS // split.test.length), _MOST_TRIALS)
    first = replace(particle_filter, particles=min(FEWEST_PARTICLES, smc.particles or smc.max_particles))
    best = tune(
        [first] if smc.scheme else _candidates(first, split),
        job.passes("Tuning", fold, transient=True),
        split.validation[spread_indices(len(split.validation), count)],
        smc.gap_fraction / math.sqrt(scored),
        most=first.particles if smc.particles else smc.max_particles,
    )
    return replace(best, particles=smc.particles or best.particles)


def _candidates(first: ParticleFilter, split: Split) -> list[ParticleFilter]:
    candidates = [replace(first, scheme=scheme) for scheme in CANDIDATES]
    if first.proposal:
        return candidates[1:]  # the first widens the prior, which a learned proposal replaces
    if _is_gaussian(first.process, split):
        proposal = _regressed(first.process, split, REGRESSED)
        if proposal.later.spread.min() < USEFUL_SPREAD * REGRESSED.widening:
            candidates.append(replace(first, scheme=REGRESSED, proposal=proposal))
    return candidates


def _is_gaussian(process: InputProcess, split: Split) -> bool:
    return isinstance(process, StateSpaceProcess) and split.test.frames is None


def _regressed(process: InputProcess, split: Split, scheme: Scheme) -> RegressedProposal:
    assert isinstance(process, StateSpaceProcess)
    return RegressedProposal.fitted(process, max(split.train, split.validation, key=len), scheme.widening)


def _proposal(job: Job, fold: int, particle_filter: ParticleFilter, smc: GuidedSmc) -> LearnedProposal:
    process, channel = particle_filter.process, particle_filter.channel
    if not (isinstance(process, StateSpaceProcess) and isinstance(channel, TensorChannel)):
        raise MlpwsError(
            f"smc={smc.name} needs the gradient of the channel, which this one lacks; use smc=auto."
        )
    name, split = job.fold_name("proposal", fold), job.data.folds[fold]
    trainer = job.method.trainer
    trainer = trainer.model_copy(update={"max_epochs": min(trainer.max_epochs, smc.max_epochs)})
    learner = ProposalLearner(name, process, channel, split, smc, trainer, job.torch_seed(name))
    job.fit(learner)
    # Without resampling, every step drawn from the prior spoils a whole path.
    return LearnedProposal(learner.network.cpu(), process, smc.prior_share or 0.5 / split.train.length)
