"""What makes two pieces of work the same: the code, and everything that the code is given."""

from typing import Any

from mlpws.core.digests import code_digest, digest
from mlpws.core.parts import parts_switched_off
from mlpws.settings.run import JobSettings


def identity_of(*inputs: Any) -> str:
    """Return the name under which work on these inputs is stored. It covers our code, so no old result masks a fix."""
    return digest(code_digest(), parts_switched_off(), *inputs)


def job_identity(settings: JobSettings, data_digest: str) -> str:
    """Return the name of a whole job. Data, saved models and the user's code enter by their content, not their date."""
    return identity_of(
        [getattr(settings, name) for name in JobSettings.model_fields],
        data_digest,
        *(path.read_bytes() for path in settings.saved_model_files),
    )
