"""What a user might write: networks, a simulator and a callback, sound and faulty."""

import numpy as np
import pytorch_lightning
import torch
from torch import nn


class Gru(nn.GRU):
    def __init__(self, inputs, width=6, layers=1, dropout=0.0):
        super().__init__(inputs, width, layers, batch_first=True, dropout=dropout)


class Cells(nn.Module):
    """Its state has the batch first in one part, second in another, and a count that all rows share."""

    def __init__(self, inputs):
        super().__init__()
        self.lstm, self.mix = nn.LSTM(inputs, 3, 2, batch_first=True), nn.Linear(3, 3)

    def forward(self, u, state=None):
        inner, total, count = state or (None, 0, 0)
        features, inner = self.lstm(u, inner)
        totals = total + features.cumsum(1)
        means = totals / (count + torch.arange(1, u.shape[1] + 1))[:, None]
        return self.mix(means).tanh(), (inner, totals[:, -1:], count + u.shape[1])


class Attention(nn.Module):
    """With a mask of infinities among its buffers, and with dropout."""

    receptive_field = 3

    def __init__(self, inputs, activation=None):
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(inputs, 4), activation or nn.Identity())
        self.layer = nn.TransformerEncoderLayer(4, 1, 8, batch_first=True)
        age = torch.arange(300)[:, None] - torch.arange(300)
        self.register_buffer("mask", torch.zeros(300, 300).masked_fill((age < 0) | (age >= 3), -torch.inf))

    def forward(self, u):
        return self.layer(self.embed(u), self.mask[: u.shape[1], : u.shape[1]])


class Convolution(nn.Conv1d):
    def __init__(self, inputs, ahead=0, receptive_field=3):
        super().__init__(inputs, 4, 3)
        self.ahead, self.receptive_field = ahead, receptive_field
        nn.init.zeros_(self.weight)

    def forward(self, u):
        return super().forward(nn.functional.pad(u.mT, (2 - self.ahead, self.ahead))).mT


class Forgetful(Gru):
    def forward(self, u, state=None):
        return super().forward(u)


class TimeFirst(nn.GRU):
    def __init__(self, inputs):
        super().__init__(inputs, 4)


class Noisy(Gru):
    def forward(self, u, state=None):
        return super().forward(nn.functional.dropout(u), state)


class Last(Gru):
    def forward(self, u, state=None):
        return super().forward(u)[0][:, -1]


class Crashing(Gru):
    def forward(self, u, state=None):
        return {}["key"]


def respond(s, rng, gain=1.0):
    return gain * s + rng.normal(size=s.shape)


def flat(s, rng):
    return s[..., 0]


def exploding(s, rng):
    return np.where(np.arange(s.shape[1])[:, None] < 2, s, np.nan)


class Watcher(pytorch_lightning.Callback):
    def __init__(self):
        self.trainers, self.metrics, self.validated = [], [], 0

    def on_validation_batch_end(self, *_):
        self.validated += 1

    def on_train_epoch_end(self, trainer, module):
        self.metrics.append({name: float(value) for name, value in trainer.callback_metrics.items()})
        module.log("watched", float(len(self.metrics)))

    def on_fit_end(self, trainer, module):
        self.trainers.append(trainer)
