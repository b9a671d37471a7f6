"""Libraries that only some formats need."""

from importlib import import_module
from typing import Any

from mlpws.core.errors import MlpwsError


def library(name: str, extra: str, file: str, kind: str) -> Any:
    """Import a library, or say which `extra` brings it. `kind` is what the file is, as in "an NWB file"."""
    try:
        return import_module(name)
    except ImportError as error:
        raise MlpwsError(
            f"{file} is {kind}, which needs {name}; run pip install 'mlpws[{extra}]'."
        ) from error
