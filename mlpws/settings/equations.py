"""Which Langevin equations are simulated."""

from pydantic import Field, PositiveFloat

from mlpws.settings.base import Settings
from mlpws.settings.mechanisms import MechanismSource, Signal


class Equation(Settings):
    """The equation dz = drift dt + noise dW of one variable z, with a Brownian motion W of its own."""

    drift: float | str
    noise: float | str = 0.0
    initial: float = 0.0


class EquationsFile(Settings):
    """What a YAML file of equations holds."""

    equations: dict[str, Equation]
    parameters: dict[str, float] = Field(default_factory=dict)


class EquationsSource(MechanismSource):
    """Langevin equations by their variables. They join those of a YAML file, and replace any of the same variable."""

    equations: dict[str, Equation] = Field(default_factory=dict)
    stimulus: Signal = ("s",)  # variables; or parameters, which an input drives
    response: Signal = ("x",)
    step: PositiveFloat | None = None  # the longest step of the integration; None: chosen by halving
