"""Text files in any usual encoding, as UTF-8 with plain line ends."""

import codecs
import re

from mlpws.errors import MlpwsError
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.names import folded
from mlpws.io.readers.wording import SUPPORTED, quoted
from mlpws.options import Option

_HEAD_BYTES = 100_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950)),
    "mac_roman",
    "cp850",
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def to_utf8(raw: bytes, file: str, hints: Hints) -> bytes:
    encoding = hints.encoding or _wide_encoding(raw[:_HEAD_BYTES])
    if encoding is not None:
        try:
            raw = raw.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise MlpwsError(
                f"{file} is not complete text in the encoding {quoted(encoding)}; "
                f"set {Option('dataset.encoding')} to the right one, or save it again as UTF-8."
            ) from error
    if b"\0" in raw or _CONTROL.search(raw, 0, _HEAD_BYTES):
        raise MlpwsError(f"{file} is damaged, or in a binary format that is not supported; {SUPPORTED}.")
    if not raw.isascii():
        try:
            raw.decode()
        except UnicodeDecodeError:
            raw = raw.decode(_code_page(raw[:_HEAD_BYTES], hints.names), errors="replace").encode()
        raw = raw.replace(codecs.BOM_UTF8, b"")
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n").removesuffix(b"\x1a")


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(head: bytes, names: tuple[str, ...]) -> str:
    """Digits are the same in all code pages, so any will do that spells the names asked for."""
    for page in _CODE_PAGES:
        text = folded(head.decode(page, errors="replace"))
        if all(folded(name).strip("*") in text for name in names if not name.isascii()):
            return page
    return _CODE_PAGES[0]
