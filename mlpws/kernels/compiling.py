"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Free of the interpreter's lock, and cached: beside the source, or else in the user's cache directory."""

    def compile_function(function: Function) -> Any:
        try:
            return njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:  # neither place can be written to
            return njit(nogil=True, **options)(function)

    return compile_function
