"""Reaction networks from SBML or Antimony. The libraries are handed text, and none that could name another file."""

from pathlib import Path

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.formats import read_head
from mlpws.io.readers.formats.decoding import to_utf8
from mlpws.io.readers.reactions.antimony import to_sbml
from mlpws.io.readers.reactions.sbml import read_sbml
from mlpws.io.readers.wording import quoted
from mlpws.models.reactions.description import Description

_MOST_BYTES = 50_000_000


def read_network(path: Path) -> Description:
    """Read a reaction network from a file, whose content tells whether it is SBML or Antimony."""
    file = quoted(path, longest=200)
    path, _ = read_head(path, file, str(Option("dataset.path")))
    unreadable = MlpwsError(f"{file} is no text file of SBML or Antimony; unpack it if it is an archive.")
    if path.is_dir():
        raise unreadable
    if path.stat().st_size > _MOST_BYTES:
        raise MlpwsError(
            f"{file} is larger than the {_MOST_BYTES // 10**6} MB that a reaction network may have."
        )
    try:
        text = to_utf8(path.read_bytes(), file).decode()
    except MlpwsError:
        raise unreadable from None
    return read_sbml(text.lstrip() if text.lstrip().startswith("<") else to_sbml(text, file), file)
