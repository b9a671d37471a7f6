"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

from mlpws.core.digests import digest
from mlpws.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Free of the interpreter's lock, and cached: beside the source, or else in the user's cache directory."""

    def compile_function(function: Function) -> Any:
        # Numba watches only the function's own file, and names the cache after the function.
        function.__qualname__ += f"_{_sources_digest()}"
        kernel: Any = njit(nogil=True, **options)(function)
        with suppress(RuntimeError):  # neither place can be written to
            kernel._cache = KernelCache(function)
        return kernel

    return compile_function


@cache
def _sources_digest() -> str:
    """Of all the kernels, since they build each other in."""
    return digest(*(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))[:8]
