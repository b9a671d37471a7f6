"""Learning a channel by maximum likelihood."""

import copy
from collections.abc import Sequence
from typing import cast

from torch import Tensor, nn

from mlpws.core.digests import digest
from mlpws.core.trials import Split
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel
from mlpws.runtime.resuming.identity import identity_of
from mlpws.settings.trainer import TrainerSettings
from mlpws.training.data_module import TrialsDataModule
from mlpws.training.learner import Learner, small_batch


class ChannelLearner(Learner):
    """Trains a channel of some architecture: a new one, or a copy of `start`, which has that architecture."""

    is_shareable = True

    def __init__(
        self,
        name: str,
        architecture: Architecture,
        split: Split,
        settings: TrainerSettings,
        seed: int,
        start: LearnedChannel | None = None,
    ) -> None:
        channel = copy.deepcopy(start).train() if start else architecture.started(split.train, seed)
        batch_size = small_batch(split, settings)
        data = TrialsDataModule(split, lambda trials: channel.encode(trials.s, trials.x), batch_size, seed)
        super().__init__(name, channel, data, settings, seed)
        self.architecture = architecture
        self._warmup = split.train.warmup
        self._start = digest(*(each.numpy() for each in start.state_dict().values())) if start else None

    @property
    def channel(self) -> LearnedChannel:
        return cast(LearnedChannel, self.module)

    @property
    def identity(self) -> str:
        return identity_of(super().identity, self.architecture, self._start)

    def loss(self, module: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        """Return -ln Q(x|s), in nats a step."""
        return -module(*batch)[:, self._warmup :].mean()
