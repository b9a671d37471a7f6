"""When two labels, such as `1 µM` and `1000 nM`, name the same dose, and which of two is the higher."""

import re
import unicodedata
from dataclasses import dataclass, field

from mlpws.io.readers.parsing.numbers import reads_both_ways

_NUMBER = r"(?:\d+(?:[.,]\d+)?|(?<![^\W_])[.,]\d+)(?:e[-+]\d+)?"
_AMOUNT = re.compile(rf"({_NUMBER})[\s_]*([^\W\d_]*)", re.IGNORECASE)  # with the word that follows it
_PREFIXED_UNIT = re.compile(r"([fpnuμm]?)(m|mol|g|l)")
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}


@dataclass(frozen=True)
class Spelling:
    """A label without what people vary freely. Labels with equal spellings name one dose."""

    words: tuple[str, ...]  # in lower case and without spaces, with each amount in its base unit
    # For each amount, the letter whose case can change the unit: the M of molar or metre, or of mega or milli.
    telling_letters: tuple[str, ...]
    amount: float = field(compare=False)  # the first one, or -1 for a word such as `control`


def spelling_of(label: str, decimal: str | None = None) -> Spelling:
    """Return the spelling of a label.

    `decimal` is `point` or `comma`, and settles what `1,000` means. Without it, the mark is a decimal one.
    """
    texts = _AMOUNT.split(unicodedata.normalize("NFKC", label))
    words = [_plain(texts[0])]
    letters, amounts = [], []
    for number, word, rest in zip(texts[1::3], texts[2::3], texts[3::3], strict=True):
        amount = _value(number, decimal)
        unit = word.casefold()
        if prefixed := _PREFIXED_UNIT.fullmatch(unit):
            amount, unit = amount * _PREFIXES[prefixed[1]], prefixed[2]
        # A very long number is an identifier, whose every digit counts.
        words += [number.lstrip("0") if amount > 1e11 else f"{amount:.12g}", _plain(unit + rest)]
        letters.append(_telling_letter(word))
        amounts.append(amount)
    return Spelling(tuple(words), tuple(letters), amounts[0] if amounts else -1)


def _value(number: str, decimal: str | None) -> float:
    thousands_mark = {"point": ",", "comma": "."}.get(decimal or "")
    if thousands_mark and reads_both_ways(number):
        number = number.replace(thousands_mark, "")
    return float(number.replace(",", "."))


def _telling_letter(unit: str) -> str:
    """Return the letter whose case may make this another unit, as in `nm`, `MM` and `MU`.

    It is empty where the unit is read as it usually is: `nM`, `mM`, `mg` and `mU`.
    """
    if re.fullmatch("(?i)[fpnuμm]?m", unit) and unit.endswith("m"):
        return "m"
    if re.fullmatch("M(?i:[mglwuva]|iu|pa|hz)", unit):
        return "M"
    return ""


def _plain(text: str) -> str:
    return re.sub(r"[\s_]+", "", text.casefold())
