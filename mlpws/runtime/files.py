"""Writing files so that a crash never leaves half of one."""

import csv
import json
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mlpws.runtime.replacing import put_in_place


@contextmanager
def written_atomically(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Random, since jobs on two machines of a cluster can have one process number.
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    try:
        yield scratch
        put_in_place(scratch, path)
    except OSError as error:
        # A full disk names no file, and the scratch name would mean nothing to the user.
        if error.errno and error.filename in (None, str(scratch), str(scratch.absolute())):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with written_atomically(path) as scratch:
        # A path that is not in the system's encoding reaches Python with characters that even UTF-8 lacks.
        scratch.write_text(text, "utf-8", errors="backslashreplace")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_columns(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    """Write a CSV file from columns of equal length, by their headings."""
    with (
        written_atomically(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        rows = [columns, *zip(*columns.values(), strict=True)]
        csv.writer(file, lineterminator="\n").writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    """Put a quote before text that begins like a formula, which a spreadsheet would otherwise run."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
