"""Options as data, so that a message names each as its reader would type it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Option:
    """A key of the config, with or without a value. In a message it is spelt by the front end that is running."""

    key: str
    value: Any = None  # `...` stands for one that the reader chooses

    def __str__(self) -> str:
        return _SPELLING.get()(self)


def on_command_line(option: Option) -> str:
    """Spell an option as it is typed on the command line."""
    value = option.value
    if value is None:
        return option.key
    if value is ...:
        value = "..."
    elif isinstance(value, list):
        value = f"[{','.join(value)}]"
    elif isinstance(value, bool):
        value = str(value).lower()
    return f"{option.key}={value}"


_SPELLING: ContextVar[Callable[[Option], str]] = ContextVar("spelling", default=on_command_line)


def spelling_in_use() -> Callable[[Option], str]:
    """Return the function that spells options now, for work that goes to another process."""
    return _SPELLING.get()


@contextmanager
def spelt_by(spelling: Callable[[Option], str]) -> Iterator[None]:
    """Let this function spell the options in all messages that are made within the block."""
    token = _SPELLING.set(spelling)
    try:
        yield
    finally:
        _SPELLING.reset(token)
