"""Printing to a stream that cannot hold every character, such as redirected output on Windows."""

import codecs
import io
import sys

_ERROR_HANDLER = "mlpws.spell_out"
_PLAIN_SPELLINGS = str.maketrans(
    {"±": "+/-", "→": "->", "≥": ">=", "≤": "<=", "²": "^2", "µ": "u", "μ": "u", "č": "c"}
)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Write the characters that an encoding lacks in ASCII: known signs plainly, and others as Python's escapes."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return lacking.translate(_PLAIN_SPELLINGS).encode("ascii", "backslashreplace").decode("ascii"), error.end


codecs.register_error(_ERROR_HANDLER, _spell_out)


def let_streams_take_any_text() -> None:
    """Make stdout and stderr spell out what their encodings lack. Only a process of our own may change them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERROR_HANDLER)


def printable(text: str) -> str:
    """Return the text with whatever stdout cannot encode spelled out, so that a user's `print` never fails on it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _ERROR_HANDLER).decode(encoding)
