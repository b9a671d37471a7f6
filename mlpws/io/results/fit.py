"""The result of training alone."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mlpws.core.curves import Epoch
from mlpws.core.findings import Finding
from mlpws.io.reporting.check_plots import training_figure
from mlpws.io.reporting.model_words import channel_summary
from mlpws.io.reporting.observer import EPOCH_COLUMNS, Observer
from mlpws.io.reporting.summary import Rows, finding_rows
from mlpws.io.results.estimate import sentences, stored_findings
from mlpws.io.results.outcome import Outcome
from mlpws.io.storage import TrainedChannel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class FitResult(Outcome):
    """What `fit` returns: trained channels, for which no test trial was used.

    Attributes:
        channels: The channel of each fold of the cross-fitting, or just one.
        model: The kind of channel, in words.
        val_loss: Minus the log likelihood of the validation trials, in nats a step.
        findings, warnings: What the run noticed, as data and as sentences.

    Examples:
        >>> data = mlpws.simulate("linear", n_train=200, n_val=50)
        >>> fitted = mlpws.fit(data, trainer={"max_epochs": 2})
        >>> fitted.model, list(fitted.to_frame()["epoch"])
        ('LSTM 2x32, gaussian output', [1, 2])
    """

    dataset: str
    model: str
    findings: list[Finding]
    channels: tuple[TrainedChannel, ...] = field(repr=False, compare=False)
    epochs: list[Epoch] = field(repr=False)

    @property
    def warnings(self) -> list[str]:
        return sentences(self.findings)

    def plot(self) -> Figure:
        """The training and validation losses against the epoch."""
        return training_figure(self.epochs)

    def to_frame(self) -> pd.DataFrame:
        """The losses of each model and epoch, as in training.csv."""
        import pandas as pd

        return pd.DataFrame(self.epochs, columns=list(EPOCH_COLUMNS))

    def title(self) -> str:
        return f"A channel fitted to {self.dataset}"

    def rows(self) -> Rows:
        loss = f"The loss on validation data is {self.val_loss:.5g} nats per step."
        model = channel_summary(self.channels) if self.channels else self.model
        return [("Validation", loss), ("Model", model), *finding_rows(self.findings)]

    def publish(self, observer: Observer) -> None:
        """Hand over the summary. The observer was given the channels and their losses as they came."""
        facts = {"dataset": self.dataset, "model": self.model}
        observer.on_summary("channel", facts | stored_findings(self.findings))
