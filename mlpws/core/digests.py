"""Short names for content, by which stored work is known again."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

# Packages that change how a result is shown or filed, but never its numbers.
_WITHOUT_NUMERICS = ("cli", "io/reporting")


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


@cache
def code_digest() -> str:
    package = Path(__file__).parents[1]
    sources = sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    return digest(
        *((package / name).read_bytes() for name in sources if not name.startswith(_WITHOUT_NUMERICS))
    )
