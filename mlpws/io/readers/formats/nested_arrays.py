"""Arrays of arrays: MATLAB's cells and struct arrays, and HDF5's ragged data."""

from typing import Any

from numpy.typing import NDArray

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.wording import quoted


def cell_vector(cells: NDArray[Any], name: str, file: str) -> list[Any]:
    """Return the arrays in one row or column of cells as a list."""
    if sum(length > 1 for length in cells.shape) > 1:
        raise MlpwsError(
            f"{quoted(name)} in {file} is a grid of arrays, so their order is in doubt; save one row of them."
        )
    return list(cells.ravel())


def matlab_object(name: str, kind: str, file: str) -> MlpwsError:
    """Return the error for a table, string or other object of MATLAB's."""
    remedy = (
        "save it with writetable, or its columns as arrays"
        if "table" in kind
        else "save its numbers as an array"
    )
    return MlpwsError(f"{quoted(name)} in {file} is a MATLAB {kind}, which only MATLAB reads; {remedy}.")


def not_numbers(name: str, file: str) -> MlpwsError:
    return MlpwsError(
        f"{quoted(name)} in {file} is not an array of real numbers or a cell array of them; save it as one."
    )
