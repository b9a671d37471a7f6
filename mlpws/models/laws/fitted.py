"""A law that was fitted to a stimulus, with what a race and a summary have to know of it."""

from dataclasses import dataclass
from typing import Literal

from mlpws.models.laws.protocol import InputProcess

# What a law's `log_prob` is: a probability, a density, or a density in which exact values count as narrow peaks.
Measure = Literal["mass", "density", "mixed"]


@dataclass(frozen=True, eq=False)
class FittedLaw:
    """A law with its description for the user. Likelihoods compare only between laws of the same `measure`."""

    description: str
    process: InputProcess
    measure: Measure
