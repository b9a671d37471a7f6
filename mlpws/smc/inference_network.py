"""A network that guesses the input, one step at a time, from the whole response."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mlpws.core.arrays import Floats
from mlpws.core.trials import Trials
from mlpws.models.networks.network import zero_linear
from mlpws.models.outputs.basic import Gaussian
from mlpws.models.outputs.flexible import Flow
from mlpws.models.scaling import Scaling


class InferenceNetwork(nn.Module):
    """A network for q(noise_t | s_1:t-1, x_1:T), where the noise is what drives the input process at step t."""

    def __init__(self, train: Trials, hidden_size: int, flow: bool) -> None:
        super().__init__()
        inputs, outputs = train.s.shape[2], train.x.shape[2]
        self.conditional = Flow(inputs) if flow else Gaussian(inputs)
        self.stimulus_scaling = Scaling.standardising(train.s)
        self.response_scaling = Scaling.standardising(train.x)
        self.change_scaling = Scaling.standardising(np.diff(train.x, axis=1, prepend=train.x[:, :1]))
        self.reader = nn.LSTM(2 * outputs, hidden_size, batch_first=True, bidirectional=True)
        features = 2 * hidden_size + 2 * outputs + 3 * inputs
        self.memory = nn.GRUCell(features, hidden_size)
        self.hidden = nn.Sequential(nn.Linear(features + hidden_size, 2 * hidden_size), nn.SiLU())
        self.head = zero_linear(2 * hidden_size, self.conditional.n_parameters + inputs)

    def read(self, x: Floats | Tensor) -> Tensor:
        """Return what each step is told of the response, `[trial, time, feature]`."""
        x = torch.as_tensor(x)
        # A slowly decaying response hides the present input in its small changes.
        features = torch.cat(
            [self.response_scaling(x), self.change_scaling(x.diff(dim=1, prepend=x[:, :1]))], -1
        )
        return torch.cat([self.reader(features)[0], features], dim=-1)

    def step(
        self, context: Tensor, mean: Tensor, std: Tensor, last: Tensor, memory: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the raw parameters of `conditional`, and the new memory. All are `[row, feature]`.

        `mean` and `std` are the prior's for this step, and `last` is the previous value, in the input's units.
        """
        scaling, size = self.stimulus_scaling, mean.shape[1]
        mean, std = scaling(mean), (std / scaling.scale).float()
        features = torch.cat([context, mean, std.log(), scaling(last)], dim=1)
        memory = self.memory(features, memory)
        outputs = self.head(self.hidden(torch.cat([features, memory], dim=1)))
        guess, trust, log_scale, rest = outputs.tensor_split([size, 2 * size, 3 * size], dim=1)
        # As in a Kalman update: move from the prior's mean towards the guess, and narrow in step with it.
        trust = 3 * trust - 2
        location = trust.sigmoid() * (guess - mean) / std
        return torch.cat([location, log_scale + 0.5 * functional.logsigmoid(-trust), rest], dim=1), memory
