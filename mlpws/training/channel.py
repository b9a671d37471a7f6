"""Learning a channel by maximum likelihood."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from mlpws.channels.architecture import Architecture
from mlpws.channels.storage import TrainedChannel
from mlpws.data.dataset import Split
from mlpws.data.module import TrialsDataModule
from mlpws.settings.models import TrainerSettings
from mlpws.training.learner import Learner

# Few trials get smaller batches, or they would see too few updates to learn anything.
_FEWEST_BATCHES = 16


class ChannelLearner(Learner):
    def __init__(
        self, name: str, architecture: Architecture, split: Split, settings: TrainerSettings, seed: int
    ) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            channel = architecture.build()
        channel.calibrate(split.train)
        batch_size = min(settings.batch_size, math.ceil(len(split.train) / _FEWEST_BATCHES))
        data = TrialsDataModule(split, lambda trials: channel.encode(trials.s, trials.x), batch_size, seed)
        super().__init__(name, channel, data, settings)
        self.trained = TrainedChannel(architecture, channel)
        self._warmup = split.train.warmup

    def loss(self, module: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        """-ln Q(x|s), in nats a step."""
        return -module(*batch)[:, self._warmup :].mean()
