"""Text files in any usual encoding, as UTF-8 with plain line ends."""

import re

from charset_normalizer import from_bytes

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.wording import SUPPORTED, quoted

# A table has too few letters to tell more code pages apart: among all of them, a lone µ or ° passes for Chinese.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_be", "utf_16_le", "utf_32", "cp1252", "cp1251"]
_HEADING_BYTES = 256  # further down, digits would drown the letters
_MOST_MESS = 3  # admits any punctuation, but not the zeros of UTF-16 as single bytes
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_HEAD_BYTES = 100_000  # that are searched for control characters


def to_utf8(raw: bytes, file: str, encoding: str | None = None) -> bytes:
    """Return text as UTF-8, with `\\n` ending its lines. An `encoding` overrules what charset-normalizer finds."""
    remedy = f"set {Option('dataset.encoding')} to the right one"
    if encoding is None:
        readings = from_bytes(
            raw,
            steps=1,
            chunk_size=_HEADING_BYTES,
            threshold=_MOST_MESS,
            cp_isolation=_ENCODINGS,
            preemptive_behaviour=False,
        )
        if not readings:
            raise MlpwsError(
                f"{file} is damaged, or binary, or text in an unusual encoding; {SUPPORTED}, or {remedy}."
            )
        # Numbers and symbols resemble no language, so a reading as UTF-8 may not rank first.
        encoding = max(readings, key=lambda each: each.encoding in ("ascii", "utf_8")).encoding
    try:
        text = raw.decode(encoding).replace("\ufeff", "").encode()
    except (LookupError, UnicodeError) as error:
        raise MlpwsError(
            f"{file} is not complete text in the encoding {quoted(encoding)}; {remedy}, or save it again as UTF-8."
        ) from error
    if b"\0" in text or _CONTROL.search(text, 0, _HEAD_BYTES):
        raise MlpwsError(f"{file} is damaged, or in a binary format that is not supported; {SUPPORTED}.")
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n").removesuffix(b"\x1a")
