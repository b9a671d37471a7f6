"""Opening a file by what it holds, whatever its extension says, as `Contents`.

Each format has a module, whose `file` argument is the path as messages show it. `text` and `excel` find their
header with `table` and `comments`. The instruments share `channels`, and HDF5 and NWB share `conventions` and
`links`.
"""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.contents import Contents, reporting_damage
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.formats.instruments import instrument_of
from mlpws.io.readers.wording import SUPPORTED, quoted

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # a user block, such as MATLAB's, may come first
# A file with one of these is never tried as text.
_BINARY_SUFFIXES = {
    ".npz",
    ".npy",
    ".xlsx",
    ".h5",
    ".hdf5",
    ".nwb",
    ".abf",
    ".edf",
    ".bdf",
    ".smr",
    ".parquet",
}


@contextmanager
def open_contents(path: Path, hints: Hints) -> Iterator[Contents]:
    """Open a file or folder. Its variables can be loaded until the context ends."""
    file = quoted(path, longest=200)
    with ExitStack() as stack:
        path, head = read_head(path, file, str(Option(f"dataset.{hints.key_prefix}path")))
        with reporting_damage(file):
            contents = _open(path, file, head, hints, stack)
        if not contents.variables:
            raise MlpwsError(f"{file} holds no data; check {Option(f'dataset.{hints.key_prefix}path')}.")
        yield contents


def read_head(path: Path, file: str, key: str) -> tuple[Path, bytes]:
    """Return the path with `~` expanded, and the first bytes of the file, or none for a folder.

    `key` is the option that the user gave it as.
    """
    try:
        path = path.expanduser()
        if not path.exists():
            raise MlpwsError(f"{file} does not exist; check {key}.")
        if path.is_dir():
            return path, b""
        if not path.is_file():
            raise MlpwsError(f"{file} is not a regular file; point {key} at a file.")
        with path.open("rb") as stream:
            head = stream.read(8192)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or "no such home directory"
        raise MlpwsError(f"{file} cannot be opened ({cause}); check {key} and its permissions.") from error
    if not head:
        raise MlpwsError(f"{file} is empty; save or copy it again.")
    return path, head


def _open(path: Path, file: str, head: bytes, hints: Hints, stack: ExitStack) -> Contents:
    """Hand a file to the reader of its format, which its first bytes show."""
    # Each parser is imported when it is needed: together they take seconds to load.
    if path.is_dir():
        from mlpws.io.readers.formats.folders import open_folder

        return open_folder(path, file, hints)
    if head.startswith(b"PAR1"):
        from mlpws.io.readers.formats.parquet import open_parquet

        return replace(open_parquet(path, file, stack), heeded=("decimal",))
    if open_instrument := instrument_of(path, head):
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        return open_instrument(path, file)
    if head.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        if "xl/workbook.xml" in archive.namelist():
            from mlpws.io.readers.formats.excel import read_workbook

            return replace(read_workbook(path, archive, file, hints), heeded=("sheet", "decimal"))
        from mlpws.io.readers.formats.npz import open_npz

        return open_npz(archive, file)
    if head.startswith(b"\x93NUMPY"):
        from mlpws.io.readers.formats.npz import open_npy

        return open_npy(path, file)
    if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS):
        from mlpws.io.readers.formats.hdf5 import open_hdf5

        return open_hdf5(path, file, hints, stack)
    is_matlab_4 = path.suffix.lower() == ".mat" and 0 in head[:4]
    if is_matlab_4 or (head.startswith(b"MATLAB ") and b"MAT-file" in head[:30]):
        from mlpws.io.readers.formats.matlab import read_matlab

        return read_matlab(path, file)
    if path.suffix.lower() == ".smrx":
        raise MlpwsError(f"{file} is in Spike2's 64-bit format; have Spike2 export it as .smr, or as MATLAB.")
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise MlpwsError(
            f"{file} is damaged, or is not the {path.suffix} file that its name says; {SUPPORTED}."
        )
    from mlpws.io.readers.formats.text import read_text

    return replace(read_text(path, file, hints), heeded=("encoding", "decimal"))
