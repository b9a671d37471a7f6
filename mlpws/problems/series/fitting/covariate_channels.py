"""Learning how the source drives the covariates, so that these can weigh its particles (see `smc/covariates.py`)."""

from dataclasses import replace

import numpy as np

from mlpws.core.policy import POLICY
from mlpws.core.trials import Timing, Trials
from mlpws.io.context import Context
from mlpws.models.channels.protocol import Channel
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.channel_races import ChannelChoice, channel_races
from mlpws.problems.series.fitting.refitting import refit_of
from mlpws.search.channels.views import is_smooth
from mlpws.settings.run import Method
from mlpws.smc.covariates import covariate_trials
from mlpws.training.fitting import train

# Noise that is added to continuous covariates for the fit, in their standard deviations. One that is computed from the
# source has none of its own, and no density could describe it.
_LEAST_NOISE = 1e-3


def covariate_channels(seen: Dataset, method: Method) -> list[Channel | None]:
    """Race for the covariates' channel as for the response's, and fit the winner to each fold.

    A fold gets None if the covariates tell nothing of the source beyond what is read ahead of it.
    """
    driving = seen.folds[0].train.driving
    channels: list[Channel | None] = [None] * len(seen.folds)
    if not driving or driving.reach <= driving.lead or seen.length < 2:
        return channels
    timing = Timing(lags=driving.reach - driving.lead)
    data = seen.with_folds([replace(split.mapped(_for_fitting), timing=timing) for split in seen.folds])
    quiet = Context()
    choices = filter(_reads_source, channel_races(data, method, "auto", quiet, may_shift=False))
    refits = {fold: refit_of(data, method, "auto", fold, each) for each in choices for fold in each.folds}
    train(list(refits.values()), quiet)
    for fold, refit in refits.items():
        channels[fold] = refit.details.channel.eval()
    return channels


def _for_fitting(trials: Trials) -> Trials:
    """Return the trials of the covariates' channel, without the last step, and with the least noise."""
    trials = covariate_trials(trials).window(0, trials.s.shape[1] - 1)
    sizes = _LEAST_NOISE * trials.x.std(axis=(0, 1)) * is_smooth(trials.x)
    return replace(trials, x=trials.x + sizes * np.random.default_rng(0).standard_normal(trials.x.shape))


def _reads_source(choice: ChannelChoice) -> bool:
    """Whether the winner of a race gains by the source. It need not, since the target may be what drives."""
    found = choice.scope.judge.rough_information(choice.winner)
    return found.nats > POLICY.tie * found.stderr
