"""MATLAB files before v7.3."""

import math
import pickle
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io, sparse

from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.nested_arrays import cell_vector, matlab_object, not_numbers
from mlpws.io.readers.formats.structures import with_structures

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a data element


def read_matlab(path: Path, file: str) -> Contents:
    """Load a whole file, in a process of its own, which a corrupt file can crash without harm."""
    remedy = "save only the variables needed, or use -v7.3"
    limits.check_size(f"Unpacking {file}", _unpacked_bytes(path), limits.MAX_ARRAY_BYTES, "bytes", remedy)
    program = [sys.executable, "-P", str(Path(__file__).with_name("matlab_process.py")), str(path.resolve())]
    done = subprocess.run(program, capture_output=True)
    if done.returncode:
        raise ValueError("it crashed the reader")
    saved = pickle.loads(done.stdout)  # which our own program wrote, from SciPy's arrays
    if isinstance(saved, Exception):
        raise saved
    names = [name for name in saved if not name.startswith("__")]
    variables = [variable for name in names for variable in _variables(name, saved[name], file)]
    return with_structures(Contents(file, variables))


def _unpacked_bytes(path: Path) -> int:
    """Return the size of the variables once they are unpacked, which the first few bytes of each tell."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        if 0 in header[:4]:  # version 4 has no compression
            return size
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        total, position = 0, _HEADER_BYTES
        while position < size:
            stream.seek(position)
            kind, stored = tag.unpack(stream.read(tag.size))
            position += tag.size + stored
            if kind == _COMPRESSED:
                stored = tag.unpack(zlib.decompressobj().decompress(stream.read(1024), tag.size))[1]
            total += stored
    if position > size:
        raise EOFError("the last variable is cut short")
    return total


def _variables(name: str, value: Any, file: str) -> Iterator[Variable]:
    """Yield a variable, or each field of a struct. The field of a struct array has a trial or cell in each element."""
    if type(value) is np.ndarray and value.dtype.names:
        for field in value.dtype.names:
            yield from _variables(
                f"{name}/{field}", value[field].item() if value.size == 1 else value[field], file
            )
    else:
        parts = value.ravel() if _is_cell(value) else [value]
        size = sum(math.prod(getattr(part, "shape", ())) for part in parts)
        yield Variable(name, size, partial(_load, name, value, file))


def _is_cell(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype == object


def _load(name: str, value: Any, file: str) -> Values:
    if _is_cell(value):
        parts = cell_vector(value, name, file)
        if parts and all(type(part) is np.ndarray and part.dtype.kind == "U" for part in parts):
            return np.array(["".join(part) for part in parts])
        return [_numbers(name, part, file) for part in parts]
    return _numbers(name, value, file)


def _numbers(name: str, value: Any, file: str) -> NDArray[Any]:
    if isinstance(value, io.matlab.MatlabOpaque):
        raise matlab_object(name, value[0][2].decode(), file)
    if sparse.issparse(value):
        if value.format == "csc":
            value.check_format()  # indices out of range would write outside the dense array
        value = value.toarray()
    if type(value) is not np.ndarray or value.dtype.kind not in "biuf":
        raise not_numbers(name, file)
    return value
