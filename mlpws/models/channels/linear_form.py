"""Channels that are linear in their input, with normal noise. For these no particles are needed."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mlpws.core.arrays import Floats


@dataclass(frozen=True)
class LinearForm:
    """x_t = the sum of kernel[k] @ s_(t-k), plus any function of the earlier x, plus noise_root @ xi_t.

    Each trace adds its `trace_weights` @ the sum of decay^k s_(t-k).
    """

    kernel: Floats  # [lag, output, input]
    noise_root: Floats  # lower triangular
    noise: Callable[[Floats, Floats], Floats]  # what the last term was, for each step of recorded s and x
    decays: Floats = field(default_factory=lambda: np.zeros(0))
    trace_weights: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))  # [trace, output, input]


def linear_form_of(channel: object, inputs: int) -> LinearForm | None:
    """Return the linear form of a channel with so many `inputs`, or None if it has none."""
    return channel.linear_form(inputs) if hasattr(channel, "linear_form") else None
