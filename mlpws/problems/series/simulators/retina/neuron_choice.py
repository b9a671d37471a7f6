"""Which cells of the retina's recording to take."""

from collections.abc import Collection

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.settings.datasets import Neurons

# The paper's table, from the highest firing rate down.
PAPER_CELLS = (
    226, 220, 219, 201, 223, 215, 225, 196, 214, 172, 221, 218, 209, 222, 208, 217, 227, 155, 123, 110, 228, 211,
    135, 195, 171, 76, 165, 210, 45, 111, 204, 199, 24, 100, 193, 83, 169, 20, 207, 185, 152, 102, 80, 213, 4,
    120, 78, 157, 87, 216,
)  # fmt: skip


def chosen_cells(neurons: Neurons, available: Collection[int]) -> tuple[int, ...]:
    """Return the numbers of the cells that the option `neurons` names. Refuse unknown and repeated ones."""
    if neurons == "all":
        return tuple(available)
    cells = PAPER_CELLS if neurons == "paper" else neurons
    if unknown := [cell for cell in cells if cell not in available]:
        raise MlpwsError(
            f"There is no cell {unknown[0]}: the recording has cells 0 to {len(available) - 1}; "
            f"choose among those with {Option('dataset.neurons')}."
        )
    if len(set(cells)) < len(cells):
        raise MlpwsError(f"{Option('dataset.neurons')} names a cell twice; list each one once.")
    return cells
