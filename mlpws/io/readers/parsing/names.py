"""How names are compared, and the units of time that they state."""

import re
import unicodedata

SECONDS_IN = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

# How people write each unit, once it is folded.
_SPELLINGS = {
    "d": "d|days?",
    "h": "h|hrs?|hours?",
    "min": "mins?|minutes?",
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|milliseconds?",
    "us": "[u\N{GREEK SMALL LETTER MU}](s|secs?)|microseconds?",
    "ns": "ns|nsecs?|nanoseconds?",
}
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]\s*")  # as in `time (ms)`
_SUFFIXED = re.compile(r"(.+?)[\s_/.,-]+(?:in[\s_])?([^\W_]+)\s*")  # as in `time_ms` and `time in ms`


def folded(name: str) -> str:
    """Return a name without what people vary freely: letter case, spaces and underscores."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def folded_stem(name: str) -> str:
    """Return a name folded and without its unit, so that `Time (ms)` is `time`."""
    return folded(split_unit(name)[0])


def time_unit(spelling: str) -> str | None:
    """Return the key of `SECONDS_IN` that a word spells, or None if it is no unit of time."""
    word = folded(spelling).strip("()[]").partition("since")[0]  # netCDF adds the origin
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), None)


def split_unit(name: str) -> tuple[str, str | None]:
    """Return a name without its unit, and that unit if it is one of time.

    `Time (ms)` and `time_ms` are both a time in ms. `x [mV]` is an x in no unit of time.
    """
    name = unicodedata.normalize("NFKC", name)
    if match := _BRACKETED.fullmatch(name):
        return match[1], time_unit(match[2])
    # `T_d` is seldom a time in days.
    if (match := _SUFFIXED.fullmatch(name)) and match[2].lower() != "d" and (unit := time_unit(match[2])):
        return match[1], unit
    return name, None


def spellings(name: str) -> set[str]:
    """Return the folded forms by which a user may ask for a column."""
    name = unicodedata.normalize("NFKC", name)
    stem, unit = split_unit(name)
    # `x_s` may be a different quantity from `x`, so only a unit in brackets can be left out.
    return {folded(name), folded(stem)} if unit is None or _BRACKETED.fullmatch(name) else {folded(name)}
