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


def compiled(allocates: bool = True, **options: Any) -> Callable[[Function], Function]:
    """Return a decorator that compiles a function with these `options` of Numba's, free of the interpreter's lock.

    The code is cached beside the source, or else in the user's cache directory. A kernel that never `allocates` an
    array runs without counting references, which would cost an inner loop a third of its time.
    """
    if not allocates:
        options["_nrt"] = False  # Numba has no public option for this

    def compile_function(function: Function) -> Any:
        # Numba watches only the function's own file, and names the cache after the function.
        function.__qualname__ += f"_{_sources_digest()}"
        kernel: Any = njit(nogil=True, **options)(function)
        with suppress(RuntimeError):  # neither place can be written to
            # Numba's public `cache=True` always gives its own cache, whose faults `cache.py` describes.
            kernel._cache = KernelCache(function)
        return kernel

    return compile_function


# For loops that have to vectorise: a product and a sum may be fused, and a division is not checked for zero.
vectorised = compiled(fastmath={"contract"}, error_model="numpy")


@cache
def _sources_digest() -> str:
    """Return a digest of the sources of all kernels. They build each other in, so any edit recompiles them all."""
    return digest(*(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))[:8]
