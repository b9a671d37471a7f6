"""Each fold's particle filter: its proposal, its scheme and its number of particles."""

import math
from collections.abc import Sequence
from dataclasses import replace

from mlpws import seeds
from mlpws.arrays import spread_indices
from mlpws.channels.protocol import Channel, TensorChannel
from mlpws.context import Context
from mlpws.data.dataset import Dataset, Split
from mlpws.errors import MlpwsError
from mlpws.estimators.input_law import InputLaw
from mlpws.inputs.protocol import InputProcess
from mlpws.inputs.state_space import StateSpaceProcess
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing, LearnedSmc, Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.learned_proposal import LearnedProposal
from mlpws.smc.passes import Passes
from mlpws.smc.proposal import Proposal
from mlpws.smc.regressed_proposal import RegressedProposal
from mlpws.smc.tuning import CANDIDATES, FEWEST_PARTICLES, REGRESSED, USEFUL_SPREAD, tune
from mlpws.training.fitting import train
from mlpws.training.proposal import ProposalLearner

# For measuring a gap on validation trials.
_FEWEST_TRIALS, _MOST_TRIALS, _FEWEST_STEPS = 16, 256, 8000


def check_scheme(data: Dataset, method: Method, law: InputLaw) -> None:
    """Refuse an impossible scheme before any time goes into training."""
    smc = method.smc
    if _is_gaussian(law.processes[0], data.folds[0]):
        return
    if isinstance(smc, LearnedSmc):
        raise MlpwsError(
            f"smc={smc.name} trains its proposal by gradients through the input, which must be Gaussian and "
            "not held across frames; use smc=auto."
        )
    if smc.proposal == "regression":
        raise MlpwsError(
            "smc.proposal=regression needs a Gaussian input that is not held across frames; use smc.proposal=prior."
        )


def first_filters(
    data: Dataset, method: Method, law: InputLaw, channels: Sequence[Channel], context: Context
) -> list[ParticleFilter]:
    """As the settings have them, with the fewest particles. Any proposal is fitted here."""
    smc, filters = method.smc, []
    scheme = smc.scheme or Scheme()
    for fold, (process, channel) in enumerate(zip(law.processes, channels, strict=True)):
        proposal: Proposal | None = None
        if isinstance(smc, LearnedSmc):
            name = data.fold_name("proposal", fold)
            proposal = _learned_proposal(name, process, channel, data.folds[fold], method, smc, context)
        elif smc.proposal == "regression":
            proposal = _regressed(process, data.folds[fold], scheme)
        filters.append(ParticleFilter(process, channel, FEWEST_PARTICLES, scheme, proposal))
    return filters


def tuned_filter(
    data: Dataset, split: Split, particle_filter: ParticleFilter, smc: Bracketing, passes: Passes
) -> ParticleFilter:
    """Each fold chooses for itself: another fold's validation trials are among its test trials."""
    scored = len(data.test) * (1 - data.overlap / split.test.length)
    # An eighth of the test trials keeps the choice far cheaper than the estimate that it serves.
    count = min(max(len(split.test) // 8, _FEWEST_TRIALS, _FEWEST_STEPS // split.test.length), _MOST_TRIALS)
    first = replace(particle_filter, particles=min(FEWEST_PARTICLES, smc.particles or smc.max_particles))
    best = tune(
        [first] if smc.scheme else _candidates(first, split),
        passes,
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


def _learned_proposal(
    name: str,
    process: InputProcess,
    channel: Channel,
    split: Split,
    method: Method,
    smc: LearnedSmc,
    context: Context,
) -> LearnedProposal:
    if not (isinstance(process, StateSpaceProcess) and isinstance(channel, TensorChannel)):
        raise MlpwsError(
            f"smc={method.smc.name} needs the gradient of the channel, which this one lacks; use smc=auto."
        )
    trainer = method.trainer.with_epochs_at_most(smc.max_epochs)
    learner = ProposalLearner(
        name, process, channel, split, smc, trainer, seeds.torch_seed(method.seed, name)
    )
    train([learner], context)
    # Without resampling, every step drawn from the prior spoils a whole path.
    return LearnedProposal(learner.network, process, smc.prior_share or 0.5 / split.train.length)
