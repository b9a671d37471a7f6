"""Handing freed memory back to the system.

glibc keeps freed arrays of up to 32 MB for reuse, and arrays of ever other sizes cannot reuse them. In a race on many
cells they came to more than all the memory in use. Without glibc, this does nothing.
"""

import ctypes
import mmap
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

_MOST_GROWTH = 2**27  # bytes, below which touching the pages again would cost more than they are worth


class _Trimmer:
    """Trims the heap when the resident memory has grown. glibc's count of free bytes includes those handed back."""

    def __init__(self) -> None:
        self._least = _resident_bytes()
        self._trim = ctypes.CDLL("libc.so.6").malloc_trim
        self._trim.argtypes = [ctypes.c_size_t]

    def __call__(self) -> None:
        resident = _resident_bytes()
        if resident > self._least + _MOST_GROWTH:
            self._trim(0)
            self._least = _resident_bytes()
        self._least = min(self._least, resident)


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_bytes().split()[1]) * mmap.PAGESIZE


@cache
def _trimmer() -> Callable[[], None]:
    with suppress(OSError, AttributeError):
        return _Trimmer()
    return lambda: None


def trim_heap() -> None:
    """Hand freed memory back, if the process has grown by much. It is cheap enough to call after every fit."""
    _trimmer()()
