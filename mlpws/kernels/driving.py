"""Handing the values of an outside input to the particles of a reaction network or of Langevin equations."""

from mlpws.core.arrays import Floats
from mlpws.kernels.compiling import compiled


@compiled(allocates=False)
def set_inputs(registers: Floats, first: int, inputs: Floats) -> None:
    """Write `[particle, feature]` inputs into the rows from `first` on. A single particle's inputs serve for all."""
    for feature in range(inputs.shape[1]):
        for particle in range(registers.shape[1]):
            registers[first + feature, particle] = inputs[particle if len(inputs) > 1 else 0, feature]
