"""Refusing a key of `dataset` that has nothing to act on, so that none is ever ignored."""

from collections.abc import Sequence

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.contents import Contents
from mlpws.settings.sources import Source

# The keys that only some parsers take, and the kind of file that each needs.
_PARSERS_KEYS = {"sheet": "an xlsx workbook", "encoding": "a text file", "decimal": "a table"}


def idle_key(key: str, reason: str) -> MlpwsError:
    """Return the error for a key that has nothing to act on. The `reason` follows the word "since"."""
    return MlpwsError(f"{Option(f'dataset.{key}')} has nothing to act on, since {reason}; leave it out.")


def refuse_keys(source: Source, keys: Sequence[str], reason: str) -> None:
    """Refuse any of the `keys` that is set. `false` asks for nothing to be done, and so is let through."""
    for key in keys:
        if getattr(source, key, None):
            raise idle_key(key, reason)


def require_heeded(source: Source, files: Sequence[Contents]) -> None:
    """Refuse `sheet`, `encoding` and `decimal` unless the parser of one of the files took them."""
    for key, kind in _PARSERS_KEYS.items():
        if not any(key in each.heeded for each in files):
            refuse_keys(source, [key], f"{files[0].file} is not {kind}")
