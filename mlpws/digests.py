"""Short names for content, by which stored work is known again."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

# Packages that change how a result is shown or filed, but never its numbers.
_WITHOUT_NUMERICS = ("cli", "reporting", "sweeps")


def digest(*parts: Any) -> str:
    """Of arrays and bytes by their content, and of all else by its `repr`."""
    total = hashlib.sha256()
    for part in parts:
        if hasattr(
            part, "tobytes"
        ):  # not isinstance: mistakes in the options are answered before NumPy loads
            total.update(repr((part.shape, part.dtype.str)).encode())
            part = part.tobytes()
        total.update(hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest())
    return total.hexdigest()[:32]


@cache
def code_digest() -> str:
    """Changes with the code that computes, so that a correction is never masked by an old result."""
    package = Path(__file__).parent
    sources = sorted(path.relative_to(package) for path in package.rglob("*.py"))
    return digest(
        *((package / path).read_bytes() for path in sources if path.parts[0] not in _WITHOUT_NUMERICS)
    )
