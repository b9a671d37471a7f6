"""The cache of compiled kernels, which can only ever save time.

Numba's own lists a kernel's variants in an index that has no lock, so two processes can file one variant's code under
another's name. It also trusts whatever it reads. Here each variant has one file with a checksum, and no index.
"""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from mlpws.core.digests import digest
from mlpws.runtime.checksums import if_undamaged, with_checksum
from mlpws.runtime.files import written_atomically


class KernelCache(FunctionCache):
    """Numba's cache of one function, in Numba's usual place. What cannot be read or written is compiled again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}"
        # Numba lets one choose where its cache lies, but has no public way to replace the index.
        self._cache_file = _Variants(Path(self.cache_path), f"{name}.{sys.implementation.cache_tag}")

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # such as a full disk
            super().save_overload(signature, compiled)


class _Variants:
    """The files of one kernel. A `key` is Numba's, and names the types of the arguments and the processor."""

    def __init__(self, directory: Path, kernel: str) -> None:
        self._directory, self._kernel = directory, kernel

    def load(self, key: Any) -> Any:
        path = self._path(key)
        try:
            content = if_undamaged(path.read_bytes(), path.name)
        except OSError:
            return None
        if content is None:
            return None
        # The file is machine code that we are about to run, so it is trusted as the package's own files are.
        stored_key, code = pickle.loads(content)
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        path = self._path(key)
        with written_atomically(path) as scratch:
            scratch.write_bytes(with_checksum(dumps((key, code)), path.name))

    def _path(self, key: Any) -> Path:
        return self._directory / f"{self._kernel}.{digest(numba.__version__, key)[:16]}.nbc"
