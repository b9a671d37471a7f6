"""Measuring a model after every epoch, by more than its loss."""

from collections.abc import Callable, Mapping

from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor

from mlpws.runtime.torch_state import plain_modes
from mlpws.training.learner import Learner


class MeasureEpochs(Callback):
    """A callback that calls `measure` with the weights that were validated in each epoch, and logs its numbers.

    They are kept in the learner's `measures`, and so in its checkpoints. They have no effect on the training.
    """

    def __init__(self, measure: Callable[[Mapping[str, Tensor]], dict[str, float]]) -> None:
        self._measure = measure

    def on_train_epoch_end(self, trainer: Trainer, learner: LightningModule) -> None:
        assert isinstance(learner, Learner)
        with plain_modes():
            numbers = self._measure(learner.average.state_dict())
        learner.measures.append({"epoch": trainer.current_epoch + 1, **numbers})
        learner.log_dict({name: float(value) for name, value in numbers.items()}, batch_size=1)
