"""Users' names and values as they appear in messages: short, and on one line."""

from collections.abc import Sequence

SUPPORTED = "save it as CSV, xlsx, NPZ, HDF5 or MATLAB"  # the remedy for a file that cannot be read


def quoted(value: object, longest: int = 80) -> str:
    """Return a value in quotation marks, without its middle if it has over `longest` characters."""
    text = str(value)
    return repr(text if len(text) <= longest else f"{text[: longest // 2]}...{text[-longest // 2 :]}")


def listed(names: Sequence[object], most: int = 30) -> str:
    """Return the first `most` names, quoted and set apart by commas, and say how many more there are."""
    shown = ", ".join(quoted(name) for name in names[:most]) or "nothing"
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
