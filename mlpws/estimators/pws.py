"""Path weight sampling, with the exact channel or a learned one."""

from dataclasses import dataclass, replace

from mlpws.channels.protocol import Channel
from mlpws.context import Context
from mlpws.data.dataset import Dataset
from mlpws.errors import MlpwsError
from mlpws.estimators.first_filters import check_scheme, first_filters
from mlpws.estimators.input_law import InputLaw, input_law
from mlpws.estimators.learned_channels import LearnedChannels, learn_channels
from mlpws.estimators.marginalisation import marginalise
from mlpws.estimators.scores import Scores
from mlpws.settings.run import Method
from mlpws.smc.filter import ParticleFilter


@dataclass(frozen=True)
class Fitted:
    law: InputLaw
    filters: list[ParticleFilter]  # one for each fold, with its input process, channel and any proposal
    learned: LearnedChannels | None = None


def fit(data: Dataset, method: Method, context: Context) -> Fitted:
    law = input_law(data, method.seed)
    check_scheme(data, method, law)
    learned = learn_channels(data, method, context) if method.estimator.channel == "learned" else None
    channels = (
        [each.channel for each in learned.trained] if learned else [exact_channel(data)] * len(data.folds)
    )
    return Fitted(law, first_filters(data, method, law, channels, context), learned)


def score(data: Dataset, method: Method, fitted: Fitted, context: Context) -> Scores:
    return replace(marginalise(data, method, fitted.law, fitted.filters, context), learned=fitted.learned)


def exact_channel(data: Dataset) -> Channel:
    if data.exact_channel is None:
        raise MlpwsError("estimator=pws needs the exact channel, which these data lack; use estimator=mlpws.")
    return data.exact_channel
