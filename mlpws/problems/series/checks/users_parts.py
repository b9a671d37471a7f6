"""Trying out whatever the user has brought, before any time goes into the task."""

from mlpws.models.laws.protocol import is_built_in
from mlpws.problems.series.checks.probes import probe_channel, probe_network
from mlpws.problems.series.dataset import Dataset
from mlpws.settings.models import CustomModel
from mlpws.settings.run import Method
from mlpws.settings.targets import name_of


def check_users_parts(data: Dataset, method: Method) -> None:
    """Refuse a Trainer, a network or an exact channel of the user's that would fail, or spoil the bound."""
    train = data.folds[0].train.for_channel
    if method.trainer.is_customised:
        from mlpws.training.trainers import check_trainer

        check_trainer(method.trainer)
    if isinstance(method.model, CustomModel) and method.trains_channel:
        probe_network(method.model, train.s, train.x)
    if data.exact_channel is not None and not is_built_in(data.exact_channel):
        probe_channel(data.exact_channel, name_of(data.exact_channel), train.s, train.x)
