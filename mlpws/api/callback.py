"""The estimate as a Lightning callback."""

from typing import Any, Unpack

from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.loggers import WandbLogger

from mlpws.api.request import Options, run
from mlpws.errors import MlpwsError
from mlpws.results.estimate import Estimate
from mlpws.settings.base import by_name
from mlpws.settings.presets import choice_name
from mlpws.settings.smc import LearnedSmc, SmcSettings


class EstimateAfterTraining(Callback):
    """When your Trainer has fitted a channel, marginalises it by RR-PWS and logs the result.

    The LightningModule is a `Channel`, or holds one as its `channel`. A `WandbLogger` gets the curve, its
    diagnostics and the fields of result.json, as in a run of the command line. Other loggers get the headline.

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
        self._arguments, self._options = (s, x, dt), options

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        modes = {part: part.training for part in module.modules()}
        module.eval()
        try:
            channel: Any = getattr(module, "channel", module)
            self.result = result = run(
                {"name": "estimate"}, *self._arguments, {**self._options, "channel": channel}
            )
        finally:
            for part, was_training in modes.items():
                part.training = was_training
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger):
                from mlpws.reporting.wandb_run import WandbObserver

                result.publish(WandbObserver(logger.experiment))
            else:
                names = "mi", "mi_stderr", "rate_bits", "rate_bits_stderr"
                logger.log_metrics({name: getattr(result, name) for name in names}, trainer.global_step)
                logger.save()
