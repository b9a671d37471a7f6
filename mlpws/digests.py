"""Short names for content, by which stored work is known again."""

import hashlib
from typing import Any


def digest(*parts: Any) -> str:
    """Of arrays and bytes by their content, and of all else by its `repr`."""
    total = hashlib.sha256()
    for part in parts:
        # Not isinstance: mistakes in the options are answered before NumPy loads.
        if hasattr(part, "tobytes"):
            total.update(repr((part.shape, part.dtype.str)).encode())
            part = part.tobytes()
        total.update(hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest())
    return total.hexdigest()[:32]
