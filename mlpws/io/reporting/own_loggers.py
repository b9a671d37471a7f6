"""Lightning loggers of the user's."""

from collections.abc import Sequence

from pytorch_lightning.loggers import Logger, WandbLogger

from mlpws.core.curves import Curve
from mlpws.io.reporting.observer import Observer, Observers
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.reporting.result_files import curve_rows
from mlpws.io.results.record import Record

# The fields of a result that a logger gets as metrics.
_HEADLINE = "mi", "mi_stderr", "rate_bits", "rate_bits_stderr"


class OwnLoggers(Observer):
    """An observer that hands a run to the user's loggers.

    Every Trainer logs to them. Afterwards they get the curve, and the main numbers at `step`. A W&B logger gets the
    curve and the summary as our own W&B run does.
    """

    def __init__(self, loggers: Sequence[Logger], step: int | None = None) -> None:
        self._loggers = list(loggers)
        self._step = step
        self._plain = [each for each in loggers if not isinstance(each, WandbLogger)]
        self._curve: Curve | None = None
        self._runs = Observer()
        runs = [each.experiment for each in loggers if isinstance(each, WandbLogger)]
        if runs:
            from mlpws.io.reporting.wandb_run import WandbObserver

            self._runs = Observers(*map(WandbObserver, runs))

    def loggers(self, model: str) -> list[Logger]:
        return self._loggers

    def on_curve(self, curve: Curve) -> None:
        if curve is self._curve:  # it comes again with the result
            return
        self._runs.on_curve(curve)
        for row in curve_rows(curve):
            for logger in self._plain:
                logger.log_metrics(row, row["curve/step"])
        self._curve = curve

    def on_result(self, result: Record) -> None:
        self.on_curve(result.curve)
        self._runs.on_result(result)
        headline = {name: value for name in _HEADLINE if (value := getattr(result, name)) is not None}
        for logger in self._plain:
            if is_quotable(result):
                logger.log_metrics(headline, self._step)
            logger.save()
