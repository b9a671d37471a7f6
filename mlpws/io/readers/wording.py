"""Users' names and values as they appear in messages: short, and on one line."""

from collections.abc import Sequence

SUPPORTED = "save it as CSV, xlsx, NPZ, HDF5 or MATLAB"


def quoted(value: object, longest: int = 80) -> str:
    text = str(value)
    return repr(text if len(text) <= longest else f"{text[: longest // 2]}...{text[-longest // 2 :]}")


def listed(names: Sequence[object], most: int = 30) -> str:
    shown = ", ".join(quoted(name) for name in names[:most]) or "nothing"
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
