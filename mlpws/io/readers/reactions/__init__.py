"""Reaction networks from SBML or Antimony. The libraries are handed text, and none that could name another file."""

import re
from pathlib import Path

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.formats import read_head
from mlpws.io.readers.formats.decoding import to_utf8
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.reactions.sbml import EXTRA, read_sbml
from mlpws.io.readers.wording import quoted
from mlpws.models.reactions.description import Description

_MOST_BYTES = 50_000_000
_SPACER = "_0_0_"  # splits the word `import` while Antimony reads the text


def read_network(path: Path) -> Description:
    """Read a reaction network from a file, whose content tells whether it is SBML or Antimony."""
    file = quoted(path, longest=200)
    path, _ = read_head(path, file, str(Option("dataset.path")))
    unreadable = MlpwsError(f"{file} is no text file of SBML or Antimony; unpack it if it is an archive.")
    if path.is_dir() or path.stat().st_size > _MOST_BYTES:
        raise unreadable
    try:
        text = to_utf8(path.read_bytes(), file).decode()
    except MlpwsError:
        raise unreadable from None
    return read_sbml(text.lstrip() if text.lstrip().startswith("<") else _from_antimony(text, file), file)


def _from_antimony(text: str, file: str) -> str:
    """Translate Antimony into SBML.

    Antimony opens whatever follows the word `import`, so it never gets to see that word, wherever it stands.
    """
    antimony = library("antimony", EXTRA, file, "an Antimony model")
    try:
        status = antimony.loadAntimonyString(re.sub("(?i)(im)(port)", rf"\1{_SPACER}\2", text) + "\n")
        if status >= 0 and (sbml := antimony.getSBMLString(antimony.getMainModuleName())):
            return _rejoined(sbml)
        problem = " ".join(_rejoined(antimony.getLastError()).split()).rstrip(".")
    except UnicodeError:  # from a message that quotes half a character
        problem = "it has a character that Antimony does not know"
    finally:
        antimony.clearPreviousLoads()
    if re.search(r'(?im)^[^#"\n]*\bimport\s*("|/\*)', text):
        raise MlpwsError(f"{file} has an import, and no other file is ever opened; paste that model into it.")
    raise MlpwsError(f"{file} is neither SBML nor valid Antimony: {problem[:300]}.")


def _rejoined(text: str) -> str:
    return re.sub(f"(?i)(im){_SPACER}(port)", r"\1\2", text)
