"""What makes two pieces of work the same: the code, and everything that the code is given."""

from typing import Any

from mlpws.core.digests import code_digest, digest
from mlpws.settings.run import JobSettings


def identity_of(*inputs: Any) -> str:
    """Stored work is taken up under this name alone, so a correction is never masked by an old result."""
    return digest(code_digest(), *inputs)


def job_identity(settings: JobSettings, data_digest: str) -> str:
    """Data, saved models and the user's code enter by their content, so a change is noticed whatever the date."""
    return identity_of(
        [getattr(settings, name) for name in JobSettings.model_fields],
        data_digest,
        *(path.read_bytes() for path in settings.saved_model_files),
    )
