"""A network of the user's beside a linear term, with the particle states that it needs.

It has one of two forms, in which `u` is `[batch, time, inputs]`:

    forward(u, state=None) -> (features, state)     recurrent
    forward(u) -> features                          with an attribute `receptive_field`
"""

from numbers import Integral
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_flatten

from mlpws.core.errors import MlpwsError
from mlpws.models.networks.network import Network, NetworkState, zero_linear
from mlpws.models.networks.states import RecurrentState, WindowState
from mlpws.runtime.torch_state import evaluating
from mlpws.settings.targets import Target, blamed

_PROBED_BATCHES = 2, 3  # two sizes of batch, whose results show which axes are the batch's
_BLOCK_STEPS = 4096  # of all particles together, so that torch's many temporary arrays stay in the cache


class Custom(Network):
    """The user's network. Two trial calls show which form it has, and a wrong form is refused."""

    def __init__(self, target: Target, inputs: int, parameters: int) -> None:
        super().__init__()
        self.name, self.body = target.name, target.built(nn.Module, inputs=inputs)
        if not all(isinstance(each, Tensor) for each in self.body.state_dict().values()):
            raise MlpwsError(
                f"{self.name} keeps something other than tensors in its state_dict, which cannot be saved."
            )
        with (
            blamed(f"Calling {self.name} on a [batch, time, {inputs}] input"),
            torch.no_grad(),
            evaluating(self.body),
        ):
            probes = [self.body(torch.zeros(batch, 1, inputs)) for batch in _PROBED_BATCHES]
        self.is_recurrent = isinstance(probes[0], tuple | list) and len(probes[0]) == 2
        features = [each[0] for each in probes] if self.is_recurrent else probes
        if [getattr(each, "shape", ())[:-1] for each in features] != [(each, 1) for each in _PROBED_BATCHES]:
            found = list(features[0].shape) if isinstance(features[0], Tensor) else type(features[0]).__name__
            raise MlpwsError(
                f"{self.name} turned an input of shape [2, 1, {inputs}] into {found}; it has to give "
                "[batch, time, features], alone or paired with its state."
            )
        if self.is_recurrent:
            self.batch_axes = self._batch_axes(*(state for _, state in probes))
        else:
            self.steps_run = self._receptive_field()
        self.block_particles = max(_BLOCK_STEPS // self.steps_run, 256)
        self.head = zero_linear(features[0].shape[2], parameters, bias=False)
        self.linear = zero_linear(inputs, parameters)

    def forward(self, s: Tensor, context: Tensor) -> Tensor:
        u = self.regressors(s, context)
        # The copy is for networks that work in place.
        return self.read_out(self.body(u.clone())[0] if self.is_recurrent else self.body(u.clone()), u)

    def start(self, trials: int) -> NetworkState:
        if self.is_recurrent:
            return RecurrentState(self.body, self.batch_axes, self.read_out)
        return WindowState(self.body, self.steps_run, self.read_out)

    def _batch_axes(self, *states: Any) -> list[int | None]:
        """Find for each part of the state the axis that grew with the batch, or None for one that all rows share."""
        axes: list[int | None] = []
        for parts in zip(*(tree_flatten(state)[0] for state in states), strict=True):
            sizes = list(zip(*(getattr(part, "shape", ()) for part in parts), strict=True))
            grown = [axis for axis, pair in enumerate(sizes) if pair[0] != pair[1]]
            if [sizes[axis] for axis in grown] not in ([], [_PROBED_BATCHES]) or (
                grown and not isinstance(parts[0], Tensor)
            ):
                raise MlpwsError(f"The state of {self.name} has to be tensors with one batch axis each.")
            axes.append(grown[0] if grown else None)
        return axes

    def _receptive_field(self) -> int:
        steps = getattr(self.body, "receptive_field", None)
        if not isinstance(steps, Integral) or int(steps) < 1:
            raise MlpwsError(
                f"{self.name} returns no state, so it needs an attribute receptive_field: the number of steps, "
                "the present one included, on which its features depend."
            )
        return int(steps)
