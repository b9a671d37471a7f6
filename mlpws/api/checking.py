"""Trying out a channel or a network of the user's."""

from typing import Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.io.storage import TrainedChannel
from mlpws.problems.series.checks.probes import TRIALS, probe_channel, probe_network, require_members
from mlpws.runtime.torch_state import evaluating, plain_modes
from mlpws.settings.models import CustomModel
from mlpws.settings.targets import Target, blamed, name_of

_STEPS = 24  # of the trials that are made up where the user gives none


@plain_modes()
def check_channel(channel: Any, s: Any = None, x: Any = None) -> None:
    """Probe a `Channel`, or the class of a network, for the faults that would spoil an estimate.

    These are a missing method, a wrong shape, a look into the future, a `step` that disagrees with `log_likelihood`,
    and a `select` that does not select. Every task runs the same probes on what it is given.

    Args:
        channel: What you would pass as `channel` or as `model`.
        s, x: A few trials that suit it, `[trial, time, feature]`. By default s is one feature of white noise, and x is
            the channel's own `sample`, or zeros and ones if it has no such method.

    Raises:
        MlpwsError: With one sentence that names the fault.

    Examples:
        >>> import torch
        >>> class Centred(torch.nn.Conv1d):
        ...     receptive_field = 3
        ...     def __init__(self, inputs):
        ...         super().__init__(inputs, 8, 3, padding=1)
        ...     def forward(self, u):
        ...         return super().forward(u.mT).mT
        >>> mlpws.check_channel(Centred)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        mlpws.core.errors.MlpwsError: ...Centred looks into the future...
    """
    rng = np.random.default_rng(0)
    name = name_of(channel)
    is_object = hasattr(channel, "log_likelihood") or hasattr(channel, "start") or hasattr(channel, "forward")
    is_network = isinstance(channel, type) or (callable(channel) and not is_object)
    features = channel.sizes[0] if isinstance(channel, TrainedChannel) else 1
    s = rng.normal(size=(TRIALS, _STEPS, features)) if s is None else _as_trials(s, "s")
    if is_network:
        Target.of(channel).check_call(inputs=1)
        return probe_network(CustomModel(network=channel), s, s[..., :1] if x is None else _as_trials(x, "x"))
    require_members(name, channel, "log_likelihood", "start")
    with evaluating(channel):
        if x is None and hasattr(channel, "sample"):
            with blamed(f"sample of {name}"):
                x = channel.sample(s, rng)
        x = 1.0 * rng.integers(2, size=(*s.shape[:2], 1)) if x is None else _as_trials(x, "x")
        if s.shape[:2] != x.shape[:2]:
            raise MlpwsError(
                f"s has shape {s.shape} and x has {x.shape}; they need the same trials and steps."
            )
        return probe_channel(channel.channel if isinstance(channel, TrainedChannel) else channel, name, s, x)


def _as_trials(values: Any, name: str) -> Floats:
    if np.ndim(values) not in (2, 3) or not np.size(values):
        raise MlpwsError(f"{name} has shape {np.shape(values)}, where [trial, time, feature] belongs.")
    return np.atleast_3d(np.array(values, float))
