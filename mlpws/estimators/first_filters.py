"""Each fold's particle filter as the settings have it, before any choice is made on validation trials."""

from collections.abc import Sequence
from dataclasses import replace

from mlpws import seeds
from mlpws.channels.protocol import Channel, TensorChannel
from mlpws.context import Context
from mlpws.data.dataset import Dataset, Split
from mlpws.errors import MlpwsError
from mlpws.estimators.input_law import InputLaw
from mlpws.estimators.twists import TwistFitter
from mlpws.inputs.protocol import InputProcess
from mlpws.inputs.state_space import StateSpaceProcess
from mlpws.inputs.warped import warp_of
from mlpws.laws.discrete import alphabet_of
from mlpws.settings.inputs import FittedInput
from mlpws.settings.run import Method
from mlpws.settings.smc import LearnedSmc, Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.learned_proposal import LearnedProposal
from mlpws.smc.tuning import FEWEST_PARTICLES
from mlpws.smc.twist import Twist
from mlpws.training.fitting import train
from mlpws.training.proposal import ProposalLearner

_UPDATES = 2000  # of a learned twist that was asked for


def check_scheme(data: Dataset, method: Method) -> None:
    """Refuse an impossible scheme before any time goes into training."""
    if not isinstance(smc := method.smc, LearnedSmc):
        return
    train = data.folds[0].train
    is_fitted = isinstance(data.input, FittedInput) and alphabet_of(train.s) is None
    if not (is_fitted or isinstance(data.input, StateSpaceProcess)) or train.frames is not None:
        raise MlpwsError(
            f"smc={smc.name} trains its proposal by gradients through the input, which must be Gaussian and "
            "not held across frames; use smc=auto."
        )


def first_filters(
    data: Dataset, method: Method, law: InputLaw, channels: Sequence[Channel], context: Context
) -> list[ParticleFilter]:
    """With the fewest particles, and with any proposal that the settings name."""
    smc, filters = method.smc, []
    for fold, (split, process, channel) in enumerate(zip(data.folds, law.processes, channels, strict=True)):
        first, name = (
            ParticleFilter(process, channel, FEWEST_PARTICLES, smc.scheme or Scheme()),
            data.fold_name("proposal", fold),
        )
        if isinstance(smc, LearnedSmc):
            first = replace(
                first, proposal=_learned_proposal(name, process, channel, split, method, smc, context)
            )
        elif first.scheme.proposal != "prior":
            first = replace(
                first,
                proposal=_twist(TwistFitter(first, split, data.hold, seeds.generator(method.seed, name))),
            )
        filters.append(first)
    return filters


def _twist(fitter: TwistFitter) -> Twist:
    scheme, forecast = fitter.particle_filter.scheme, fitter.forecast()
    if forecast is None:
        raise MlpwsError(
            f"These trials are too few to fit smc.proposal={scheme.proposal}; use smc.proposal=prior."
        )
    ahead = 0 if scheme.proposal == "regression" else forecast.horizon
    twist = Twist(forecast, ahead, scheme.widening, warp_of(fitter.particle_filter.process))
    is_learned = scheme.proposal == "learned_twist" and fitter.split.test.length > 1
    return fitter.learned(twist, _UPDATES) if is_learned else twist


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
