"""What makes two pieces of work the same: the code, and everything that the code is given."""

from functools import cache
from pathlib import Path
from typing import Any

from mlpws.digests import digest
from mlpws.settings.run import JobSettings

# Packages that change how a result is shown or filed, but never its numbers.
_WITHOUT_NUMERICS = ("cli", "reporting", "sweeps")


def identity_of(*inputs: Any) -> str:
    """Stored work is taken up under this name alone, so a correction is never masked by an old result."""
    return digest(code_digest(), *inputs)


def job_identity(settings: JobSettings, data_digest: str) -> str:
    """Data and saved models enter by their content, so a changed file is noticed whatever its name or date."""
    return identity_of(
        settings.model_dump_json(include=set(JobSettings.model_fields)),
        data_digest,
        *(path.read_bytes() for path in settings.saved_model_files),
    )


@cache
def code_digest() -> str:
    package = Path(__file__).parents[1]
    sources = sorted(path.relative_to(package) for path in package.rglob("*.py"))
    return digest(
        *((package / path).read_bytes() for path in sources if path.parts[0] not in _WITHOUT_NUMERICS)
    )
