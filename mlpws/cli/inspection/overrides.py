"""Users' names and values as overrides, in which Hydra and OmegaConf take them for plain text."""

import re

from hydra.core.override_parser.types import Quote, QuotedString

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import Contents, Variable

# What needs no quotes, as a value and as a part of a key.
_PLAIN = re.compile(r"(?!(?:true|false|null|inf|nan)$)[a-z_/][\w./-]*|0|[1-9]\d*", re.I | re.ASCII)
_PLAIN_KEY = re.compile(r"[a-z_]\w*|\d+", re.I | re.ASCII)


def override(key: str, value: str | list[str]) -> str:
    """Return `key=value`, quoted for Hydra but not yet for a shell."""
    text = f"[{','.join(map(_as_text, value))}]" if isinstance(value, list) else _as_text(value)
    return f"{key}={text}"


def name_as_value(contents: Contents, column: Variable) -> str:
    """Return a column's name, or its number if another has that name or OmegaConf would take it for no value."""
    if column.name != "???" and _finds(contents, column.name, column):
        return column.name
    return _number(contents, column) or column.name


def name_as_key(contents: Contents, column: Variable) -> str | None:
    """Return a name that finds the column and can stand in a key, where nothing can be quoted. None if none can."""
    for name in (column.name, "_".join(column.name.partition("(")[0].split())):
        if _PLAIN_KEY.fullmatch(name) and _finds(contents, name, column):
            return name
    return _number(contents, column)


def _number(contents: Contents, column: Variable) -> str | None:
    number = str(contents.variables.index(column) + 1)
    return number if _finds(contents, number, column) else None


def _finds(contents: Contents, name: str, column: Variable) -> bool:
    try:
        return contents.find(name, "response") is column
    except MlpwsError:
        return False


def _as_text(value: str) -> str:
    if _PLAIN.fullmatch(value):
        return value
    # OmegaConf would put another option's value in place of `${...}`.
    literal = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return QuotedString(literal, Quote.double).with_quotes()
