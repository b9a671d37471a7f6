"""Handing freed memory back to the system.

glibc keeps freed arrays of up to 32 MB for reuse, and arrays of ever other sizes cannot reuse them. In a race on many
cells they came to more than all the memory in use. Without glibc, this does nothing.
"""

import ctypes
from collections.abc import Callable
from functools import cache

_MOST_FREE_BYTES = 2**27  # below which touching the pages again would cost more than they are worth


class _Usage(ctypes.Structure):
    """`struct mallinfo2`."""

    _fields_ = (("before", ctypes.c_size_t * 8), ("free", ctypes.c_size_t), ("after", ctypes.c_size_t))


@cache
def _glibc() -> tuple[Callable[[], _Usage], Callable[[int], int]] | None:
    try:
        library = ctypes.CDLL("libc.so.6")
        library.mallinfo2.restype, library.malloc_trim.argtypes = _Usage, [ctypes.c_size_t]
    except (OSError, AttributeError):
        return None
    return library.mallinfo2, library.malloc_trim


def trim_heap() -> None:
    if functions := _glibc():
        usage, trim = functions
        if usage().free > _MOST_FREE_BYTES:
            trim(0)
