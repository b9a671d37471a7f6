"""Learning a channel by maximum likelihood."""

from collections.abc import Sequence
from typing import cast

from torch import Tensor, nn

from mlpws.channels.architecture import Architecture
from mlpws.channels.learned import LearnedChannel
from mlpws.data.dataset import Split
from mlpws.data.module import TrialsDataModule
from mlpws.resuming.identity import identity_of
from mlpws.settings.models import TrainerSettings
from mlpws.torch_state import seeded_torch
from mlpws.training.learner import Learner, small_batch


class ChannelLearner(Learner):
    is_shareable = True

    def __init__(
        self,
        name: str,
        architecture: Architecture,
        split: Split,
        settings: TrainerSettings,
        seed: int,
    ) -> None:
        with seeded_torch(seed):
            channel = architecture.build()
            channel.calibrate(split.train)
        batch_size = small_batch(split, settings)
        data = TrialsDataModule(split, lambda trials: channel.encode(trials.s, trials.x), batch_size, seed)
        super().__init__(name, channel, data, settings, seed)
        self.architecture, self._warmup = architecture, split.train.warmup

    @property
    def channel(self) -> LearnedChannel:
        return cast(LearnedChannel, self.module)

    @property
    def identity(self) -> str:
        return identity_of(super().identity, self.architecture)

    def loss(self, module: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        """-ln Q(x|s), in nats a step."""
        return -module(*batch)[:, self._warmup :].mean()
