"""Each fold's particle filter as the settings have it, before any choice is made on validation trials."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.channels.protocol import Channel, TensorChannel
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.warped import warp_of
from mlpws.models.solvers.laws.counting import alphabet_of
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.input_law import InputLaw
from mlpws.runtime import seeds
from mlpws.search.filters.judge import FEWEST_PARTICLES
from mlpws.search.filters.twists import TwistFitter
from mlpws.settings.inputs import FittedInput
from mlpws.settings.run import Method
from mlpws.settings.smc import LearnedSmc, Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.learned_proposal import LearnedProposal
from mlpws.smc.twist import Twist
from mlpws.training.fitting import Trainable

_UPDATES = 2000  # of a learned twist that the settings ask for


class FirstFilters(NamedTuple):
    filters: list[ParticleFilter]  # one for each fold
    untrained: Sequence[Trainable]  # the networks of their proposals, if the settings ask for learned ones


def check_scheme(data: Dataset, method: Method) -> None:
    """Refuse an impossible scheme before any time goes into training."""
    if not isinstance(smc := method.smc, LearnedSmc):
        return
    train = data.folds[0].train
    is_fitted = isinstance(data.input, FittedInput) and alphabet_of(train.s) is None
    if not (is_fitted or isinstance(data.input, StateSpaceProcess)) or train.frames is not None:
        raise MlpwsError(
            f"{Option('smc', smc.name)} trains its proposal by gradients through the input, which must be Gaussian and "
            f"not held across frames; use {Option('smc', 'auto')}."
        )


def first_filters(
    data: Dataset,
    method: Method,
    law: InputLaw,
    channels: Sequence[Channel],
    of_covariates: Sequence[Channel | None] = (),
) -> FirstFilters:
    """Build each fold's filter with the fewest particles, and with any proposal that the settings name.

    A fold has a channel in `of_covariates` if driven covariates are to weigh its particles.
    """
    smc, filters, learners = method.smc, [], []
    for fold, (split, process, channel) in enumerate(zip(data.folds, law.processes, channels, strict=True)):
        name, blur = data.fold_name("proposal", fold), law.blurs[fold] if law.blurs else 0.0
        weighing = of_covariates[fold] if of_covariates else None
        first = ParticleFilter(
            process,
            channel,
            FEWEST_PARTICLES,
            smc.scheme or Scheme(),
            blur=blur,
            covariate_channel=weighing,
        )
        if isinstance(smc, LearnedSmc):
            from mlpws.training.proposal import ProposalLearner

            if not (isinstance(process, StateSpaceProcess) and isinstance(channel, TensorChannel)):
                raise MlpwsError(
                    f"{Option('smc', smc.name)} needs the gradient of the channel, which this one lacks; "
                    f"use {Option('smc', 'auto')}."
                )
            trainer = method.trainer.with_epochs_at_most(smc.max_epochs)
            seed = seeds.torch_seed(method.seed, name)
            learners.append(ProposalLearner(name, process, channel, split, smc, trainer, seed))
            # Without resampling, every step drawn from the prior spoils a whole path.
            share = smc.prior_share or 0.5 / split.train.length
            first = replace(first, proposal=LearnedProposal(learners[-1].network, process, share))
        elif first.scheme.proposal != "prior":
            fitter = TwistFitter(first, split, data.hold, seeds.generator(method.seed, name))
            first = replace(first, proposal=_twist(fitter))
        filters.append(first)
    return FirstFilters(filters, learners)


def _twist(fitter: TwistFitter) -> Twist:
    """Fit the proposal that the filter's scheme names."""
    scheme, forecast = fitter.particle_filter.scheme, fitter.forecast()
    if forecast is None:
        raise MlpwsError(
            f"These trials are too few to fit {Option('smc.proposal', scheme.proposal)}; "
            f"use {Option('smc.proposal', 'prior')}."
        )
    ahead = 0 if scheme.proposal == "regression" else forecast.horizon
    twist = Twist(forecast, ahead, scheme.widening, warp_of(fitter.particle_filter.process))
    is_learned = scheme.proposal == "learned_twist" and fitter.split.test.length > 1
    return fitter.learned(twist, _UPDATES) if is_learned else twist
