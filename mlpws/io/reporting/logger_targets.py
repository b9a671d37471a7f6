"""The observer for the user's loggers. It stands alone, so that Lightning loads only if there are any."""

from collections.abc import Sequence

from mlpws.io.reporting.observer import Observer
from mlpws.settings.targets import Target


def users_loggers(targets: Sequence[Target]) -> Observer:
    """Build the user's loggers, and return an observer that tells them of the run."""
    if not targets:
        return Observer()
    from pytorch_lightning.loggers import Logger

    from mlpws.io.reporting.own_loggers import OwnLoggers

    return OwnLoggers([each.built(Logger) for each in targets])
