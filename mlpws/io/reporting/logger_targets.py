"""From the loggers that a user has named to an observer."""

from collections.abc import Sequence

from mlpws.io.reporting.observer import Observer
from mlpws.settings.targets import Target


def users_loggers(targets: Sequence[Target]) -> Observer:
    """Lightning is loaded only if there are any."""
    if not targets:
        return Observer()
    from pytorch_lightning.loggers import Logger

    from mlpws.io.reporting.own_loggers import OwnLoggers

    return OwnLoggers([each.built(Logger) for each in targets])
