"""NumPy's NPZ and NPY files."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from mlpws.core.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.wording import quoted


def open_npz(archive: zipfile.ZipFile, file: str) -> Contents:
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise MlpwsError(
            f"{file} is a zip archive with no arrays or xlsx sheets; unpack it, or save it as CSV."
        )
    variables = []
    for member in members:
        variables += _variables(member.removesuffix(".npy"), partial(archive.open, member), file)
    return Contents(file, variables)


def open_npy(path: Path, file: str) -> Contents:
    return Contents(file, _variables(path.stem, lambda: path.open("rb"), file))


def _variables(name: str, opener: Callable[[], IO[bytes]], file: str) -> list[Variable]:
    """Return the array in an NPY stream, or each of its fields if it has such. Only its header is read now."""
    with opener() as stream:
        if npy.read_magic(stream) == (1, 0):
            shape, _, dtype = npy.read_array_header_1_0(stream)
        else:
            shape, _, dtype = npy.read_array_header_2_0(stream)
    size = math.prod(shape)

    def load() -> NDArray[Any]:
        if dtype.hasobject:
            raise MlpwsError(
                f"{quoted(name)} in {file} holds pickled objects, which are never loaded; "
                "save plain arrays, padding short trials with NaN."
            )
        limits.check_size(f"{quoted(name)} in {file}", size * dtype.itemsize, limits.MAX_ARRAY_BYTES, "bytes")
        with opener() as stream:
            return npy.read_array(stream, allow_pickle=False)

    def load_field(field: str) -> NDArray[Any]:
        return load()[field]

    if dtype.names:
        return [
            Variable(f"{name}/{field}", size * math.prod(dtype[field].shape), partial(load_field, field))
            for field in dtype.names
        ]
    return [Variable(name, size, load)]
