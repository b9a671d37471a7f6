"""The estimate as a Lightning callback."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self, Unpack

from pytorch_lightning import Callback, LightningModule, Trainer

from mlpws.api.request import Options, run
from mlpws.core.errors import MlpwsError
from mlpws.io.reporting.observer import Observer
from mlpws.io.reporting.own_loggers import OwnLoggers
from mlpws.io.results.estimate import Estimate
from mlpws.runtime.torch_state import evaluating
from mlpws.settings.base import by_name
from mlpws.settings.presets import choice_name
from mlpws.settings.smc import LearnedSmc, SmcSettings


class EstimateAfterTraining(Callback):
    """A callback that estimates the information of a channel when its Trainer has fitted it, and logs the result.

    A run of mlpws adds it to its own last Trainer. You can add it to yours.

    The LightningModule is a `Channel`, or holds one as its `channel`. A `WandbLogger` gets the curve, its
    diagnostics and the fields of result.json, as in a run of the command line. Other loggers get the curve and the
    headline.

    Args:
        s, x, dt, options: As in `estimate`. The module must not be trained on these data.

    Attributes:
        result: The `Estimate`, once the training has ended.

    Examples:
        >>> import pytorch_lightning
        >>> data = mlpws.simulate("linear", n_test=200)
        >>> class Known(pytorch_lightning.LightningModule):
        ...     channel = data.exact_channel
        >>> callback = mlpws.EstimateAfterTraining(data)  # for Trainer(callbacks=[callback]), which calls:
        >>> callback.on_fit_end(pytorch_lightning.Trainer(logger=False), Known())
        >>> callback.result.bound
        'strict'
    """

    result: Estimate

    def __init__(self, s: Any, x: Any = None, dt: float | None = None, **options: Unpack[Options]) -> None:
        smc = by_name(SmcSettings).get(choice_name(options.get("smc"), "auto"), object)
        if issubclass(smc, LearnedSmc):
            raise MlpwsError(
                "This smc trains a proposal, which cannot start inside your Trainer; use mlpws.estimate."
            )
        self._estimate: Callable[[LightningModule], Estimate] = partial(_of_users_module, s, x, dt, options)
        self._observer: Observer | None = None

    @classmethod
    def _of_run(cls, finish: Callable[[], Estimate], observer: Observer) -> Self:
        """Make the callback with which mlpws itself ends a run in its last Trainer.

        It calls `finish` for the estimate, and logs only the curve to the `observer`. The front end publishes the rest.
        """
        callback = cls(None)
        callback._estimate = lambda _: finish()
        callback._observer = observer
        return callback

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        self.result = self._estimate(module)
        if self._observer:
            self._observer.on_curve(self.result.curve)
        else:
            self.result.publish(OwnLoggers(trainer.loggers, trainer.global_step))


def _of_users_module(s: Any, x: Any, dt: float | None, options: Options, module: LightningModule) -> Estimate:
    channel: Any = getattr(module, "channel", module)
    with evaluating(module):
        return run({"name": "estimate"}, s, x, dt, {**options, "channel": channel}, is_trained=True)
