"""Short names for content, by which stored work is known again."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

# Code that changes how a result is shown or filed, but never its numbers. Stored work outlives a change to it.
_WITHOUT_NUMERICS = ("cli/", "io/reporting/")
# The exception in those packages: it decides which estimates enter a sum over cells or a capacity search.
_QUOTING = "io/reporting/quoting.py"


def digest(*parts: Any) -> str:
    """Return a checksum of the parts. Arrays and bytes enter by their content, and all else by its `repr`."""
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
    """Return a checksum of all the code of mlpws that can change a number."""
    package = Path(__file__).parents[1]
    sources = sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    numerical = [name for name in sources if name == _QUOTING or not name.startswith(_WITHOUT_NUMERICS)]
    return digest(*((package / name).read_bytes() for name in numerical))
